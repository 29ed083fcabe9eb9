"""A run's signals over time, and the metrics that sum them up."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.results.between_samples import is_material, rate_too_low
from coopreg_ros.results.closest_approach import Approach
from coopreg_ros.results.diagnosis import diagnose
from coopreg_ros.results.hidden_faults import (
    AgentRun,
    Reason,
    hidden_errors,
    unbounded_state,
    unstable_loop,
)
from coopreg_ros.results.row_layout import Layout
from coopreg_ros.results.run_model import RunModel

BAND = 0.02  # the usual 2% band of a settling time
TAIL = 0.1  # the last share of a run, which counts as its steady state
_ROBOT_SIZE = 0.25  # m, taken for any mobile robot
_ABSOLUTE_FLOOR = 1e-6  # the narrowest settling band, in a run of size 1 or more
_ROUNDING_FLOOR = 1e-11  # the narrowest settling band, over the run's size
# Of v's size: an estimate that ends further off has not converged. This only picks the advice.
_ESTIMATE_TOLERANCE = 1e-3
_STEERED_ESTIMATE_TOLERANCE = 0.1  # for a formation


class _Fields(NamedTuple):
    settling_time: float | None
    steady_error: float
    final_error: float
    peak_input: float
    final_gain: float


class Metrics(_Fields):
    """One agent's metrics, each over all its channels. NaN marks what was never received.

    Errors are in the unit of the agent's output, and inputs in that of its input.

    Attributes:
        settling_time: The time in s from which |e| stays within 2% of its own peak or of the
            reference's, whichever is smaller. None if |e| is outside that band in the last tenth
            of the run, or is unknown at its end. But an error that was always negligible beside
            the reference's swings, or beside a robot's size, has 0 in place of None.
            The error between samples counts too. It is also None if the loop is unstable, or if a
            state or an input grows without bound.
        steady_error: The largest |e| in the last tenth of the run.
        final_error: The largest entry of |e| at the last sample.
        peak_input: The largest entry of the run's applied inputs: see ``Trace.applied``.
        final_gain: The last value of the observer's adaptive gain.
        peak_error: The largest |e| of the run. It is no item of the tuple, which unpacks as the
            five above.
    """

    peak_error = np.nan

    def _asdict(self) -> dict[str, Any]:
        return {**super()._asdict(), "peak_error": self.peak_error}

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, peak_error={self.peak_error!r})"


def settling_band(error: float, reference: float) -> float:
    """Return 2% of the error's peak or of the reference's, whichever is smaller.

    It is never so narrow that it asks for more than 1e-6, in a run of size 1 or more, or for
    more than rounding allows.
    """
    size = np.fmax(error, reference)
    floor = max(_ABSOLUTE_FLOOR * min(1.0, size), _ROUNDING_FLOOR * size)
    peak = np.fmin(error, reference) if reference > floor else error
    return float(max(floor, BAND * peak))


def never_strayed(error: float, reference: Array, mobile: bool) -> bool:
    """Return whether a peak error is small beside the reference's swings, or a robot's size.

    Such an error has no transient to settle from. ``reference`` has shape (samples, p), in the
    unit of ``error``.
    """
    rise = reference - np.fmin.accumulate(reference)
    fall = np.fmax.accumulate(reference) - reference
    swing = _peak(np.fmin(np.fmax.reduce(rise), np.fmax.reduce(fall))) / 2
    return bool(error <= BAND * np.fmax(swing, _ROBOT_SIZE if mobile else 0.0))


class Trace:
    """The result of a run: its signals at N samples, and their metrics.

    An agent has n states, m inputs and p outputs, and the exosystem has q states. Signals are in
    the units of the scenario's models; a mobile robot's positions are in m. A long run keeps
    evenly spaced samples, but its metrics miss no peak between them. In a run of ROS nodes, NaN
    marks a value that was not received.

    Attributes:
        t: The time in s, shape (N,).
        v: The exosystem's state, shape (N, q).
        x: Each agent's state, by name, shape (N, n).
        u: Each controller's input to its agent, by name, shape (N, m).
        applied: Each agent's input after its robot's limits and safety filter, by name, shape
            (N, m). For a mobile robot, or joints with an interface, it is the one in effect up to
            the sample, so it follows u by a period. For any other agent it is u.
        y: Each agent's output, by name, shape (N, p).
        e: Each agent's regulated error, by name, shape (N, p). Its reference is ``y - e``.
        xi: Each agent's estimate of v, by name, shape (N, q).
        gain: Each agent's adaptive observer gain, by name, shape (N,).
        body: For each robot that has a radius, by name, shape (N, 7): x, y, z, yaw, the radius,
            and the bottom and the top of the space that it keeps free. Yaw is in rad, the rest
            in m.
        closest: The closest ``Approach`` of those robots to each other, under ``"robots"``, and
            to the obstacles and bounds, under ``"world"``. A key is missing if it does not apply.
        metrics: Each agent's ``Metrics``, by name.
        unsettled: The names of the agents that have no settling time.
        reasons: Why each of those has not settled, by name.
        low_rate: By name, how large the error between samples is, where it changes the verdict or
            the settling time. It is filled with ``metrics``.
        unbounded: By name, what grows behind an error that is within its band. It is filled with
            ``metrics``.
        title: The name of the scenario or of the bag.
        failure: Why the run broke off, or None.
        causes: The problems that the nodes or the robots reported, a sentence each.
        layout: The agents' sizes, their graph and their world.
        model: What the scenario says of the agents, or None for a bag that has none.
    """

    def __init__(
        self, title: str, layout: Layout, t: Array, rows: Array, peaks: Array, failure: str | None
    ) -> None:
        """Split the rows of a run into its signals, without copying them.

        Args:
            title: The name of the scenario or of the bag.
            layout: Where each signal stands in a row.
            t: The time of each row in s, shape (N,).
            rows: The samples, shape (N, layout.width).
            peaks: The largest sizes of e, u and the applied inputs since the row before, in the
                columns that they have in ``rows``, which are the first.
            failure: Why the run broke off, or None.
        """

        def by_agent(key: str) -> dict[str, Array]:
            return {name: rows[:, layout.columns[key][name]] for name in layout.shapes}

        self.title = title
        self.layout = layout
        self.failure = failure
        self.causes: list[str] = []
        self.t = t
        self.v = rows[:, layout.span["v"]]
        self.x = by_agent("x")
        self.u = by_agent("u")
        self.applied = by_agent("applied")
        self.y = by_agent("y")
        self.e = by_agent("e")
        self.xi = by_agent("xi")
        self.gain = {name: rows[:, layout.columns["gain"][name].start] for name in layout.shapes}
        self.body = {name: rows[:, span] for name, span in layout.columns["body"].items()}
        self.closest: dict[str, Approach] = {}
        self.low_rate: dict[str, str] = {}
        self.model = RunModel(layout.scenario) if layout.scenario else None
        self._peaks = peaks
        self.unbounded: dict[str, Reason] = {}
        self._reasons: dict[str, Reason] = {}

    def error_envelope(self, name: str) -> Array:
        """Return, for each sample, an agent's largest |e| since the sample before.

        Args:
            name: The agent's name.

        Returns:
            The largest over all its outputs, in their unit, shape (N,).
        """
        return np.fmax.reduce(self._peaks[:, self.layout.columns["e"][name]], axis=1)

    def estimate_error(self, name: str) -> Array:
        """Return an agent's ``xi - v``, in the directions of v that observers can estimate.

        Args:
            name: The agent's name.

        Returns:
            Shape (N, q), in the units of v. If the exosystem has a mode that does not decay and
            that F hides, there is only a column for each observable direction.
        """
        error = self.xi[name] - self.v
        return error if self.layout.seen is None else error @ self.layout.seen

    @cached_property
    def metrics(self) -> dict[str, Metrics]:
        """Each agent's metrics."""
        return {name: self._metrics(name) for name in self.e} if len(self.t) else {}

    @property
    def unsettled(self) -> list[str]:
        """The agents whose error has not settled."""
        return [name for name, each in self.metrics.items() if each.settling_time is None]

    @cached_property
    def reasons(self) -> dict[str, str]:
        """Why each unsettled agent has not settled, and what would help."""
        return {name: self.reason(name).text for name in self.unsettled}

    def reason(self, name: str) -> Reason:
        """Return the reason of an agent that has not settled.

        Args:
            name: The agent's name.

        Returns:
            Its text, and whether the agent runs away.
        """
        if name not in self._reasons:
            with np.errstate(all="ignore"):
                self._reasons[name] = self._diagnose(name)
        return self._reasons[name]

    def part(self, names: Sequence[str], v: Array) -> Trace:
        """Return the trace of some agents, which are one run of a sweep's fleet.

        Args:
            names: The agents' names.
            v: The exosystem's state in their run, shape (N, q).

        Returns:
            A trace that shares this one's signals, and has the metrics of those agents only.
        """
        part = copy(self)
        part.v = v
        part.low_rate, part.unbounded = {}, {}
        part.e = {name: self.e[name] for name in names}
        return part

    def _run_of(self, name: str) -> AgentRun:
        e = self.e[name]
        agent = self.model.scenario.agents.get(name) if self.model else None
        # A bag may lack some topics, or lie beside another's scenario.
        sizes = zip(self.layout.shapes[name], agent.plant.sizes if agent else (), strict=False)
        if any(size not in (0, stated) for size, stated in sizes):
            agent = None
        signals = self.x[name], self.u[name], self.applied[name], e, self.y[name] - e
        return AgentRun(self.t, self.v, *signals, agent, self.model)

    def _metrics(self, name: str) -> Metrics:
        error = self.error_envelope(name)
        peak_error = _peak(error)
        tail = int(np.searchsorted(self.t, (1 - TAIL) * self.t[-1]))
        gains = self.gain[name]
        if np.isnan(gains[-1]):
            gains = gains[~np.isnan(gains)]
        with np.errstate(all="ignore"):
            settling_time = self._settling_time(name, error, peak_error, tail)
        metrics = Metrics(
            settling_time=settling_time,
            steady_error=_peak(error[tail:]),
            final_error=_peak(self.e[name][-1]),
            peak_input=_peak(self._peaks[:, self.layout.columns["applied"][name]]),
            final_gain=float(gains[-1]) if len(gains) else np.nan,
        )
        metrics.peak_error = peak_error
        return metrics

    def _settling_time(self, name: str, error: Array, peak: float, tail: int) -> float | None:
        """Return when the error entered its band for good. ``tail`` is the end's first row."""
        if np.isnan(error[-1]):
            return None
        run = self._run_of(name)
        mobile = self.layout.shapes[name].mobile
        peak_reference = _peak(run.reference)
        band = settling_band(peak, peak_reference)

        def settled_from(error: Array) -> int | None:
            outside = np.flatnonzero(error > band)
            if len(outside) and outside[-1] >= tail:
                return 0 if never_strayed(_peak(error), run.reference, mobile) else None
            return int(outside[-1]) + 1 if len(outside) else 0

        row = settled_from(error)
        first = tail if row is None else row
        between = hidden_errors(run, first, np.fmax(peak, peak_reference), band)
        if between is not None and run.agent and self.model:
            overall = settled_from(np.fmax(error, between))
            if is_material(row, overall, between[tail:].max(), _peak(error[tail:])):
                row = overall
                worst = between[tail if row is None else first :].max()
                self.low_rate[name] = rate_too_low(self.model.scenario, run.agent, worst)
        if row is None:
            return None
        if not mobile and (unbounded := unbounded_state(run)):  # A robot's state is its output.
            self.unbounded[name] = unbounded
            return None
        return float(self.t[row]) if row else 0.0

    def _diagnose(self, name: str) -> Reason:
        if np.isnan(self.metrics[name].final_error):
            return Reason("no error was heard at the end")
        run = self._run_of(name)
        if unstable := self.unbounded.get(name) or unstable_loop(run):
            return unstable
        if name in self.low_rate:
            return Reason(self.low_rate[name])
        estimate_error = np.abs(self.estimate_error(name)).max(axis=1, initial=0.0)
        share = _STEERED_ESTIMATE_TOLERANCE if self.layout.steered else _ESTIMATE_TOLERANCE
        return diagnose(run, estimate_error, share * self._size_of_v)

    @cached_property
    def _size_of_v(self) -> float:
        return float(np.fmax.reduce(np.abs(self.v), axis=None, initial=0.0))


def _peak(values: Array) -> float:
    return float(np.fmax.reduce(np.abs(values), axis=None))
