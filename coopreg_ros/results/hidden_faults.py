"""What keeps an agent from having settled, although its error at the samples does not show it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent
from coopreg_ros.results.between_samples import Samples, errors_between, may_hide
from coopreg_ros.results.input_limits import has_limits, shares_at_limits
from coopreg_ros.results.run_model import RunModel
from coopreg_ros.results.trends import growing_columns
from coopreg_ros.results.true_task import TrueTask

# A loop's pole this close to the imaginary axis, in 1/s, may lie on it: rounding scatters a double
# one that far.
ON_THE_AXIS = 1e-6
_FEWEST_SAMPLES = 24  # in which growth can be told


class AgentRun(NamedTuple):
    """One agent's signals, a row a sample. ``agent`` and ``model`` are None if they are unknown."""

    t: Array
    v: Array
    x: Array
    u: Array
    applied: Array
    e: Array
    reference: Array
    agent: Agent | None
    model: RunModel | None


class Reason(NamedTuple):
    """Why an agent has not settled, without its name or a last full stop."""

    text: str
    runs_away: bool = False


def limits_met(run: AgentRun) -> dict[str, float]:
    """Return ``shares_at_limits`` over the run's second half, without those that are 0."""
    if not (run.agent and run.model and run.model.h and has_limits(run.agent) and run.u.size):
        return {}
    rows = slice(len(run.t) // 2, None)
    shares = shares_at_limits(run.agent, run.t[rows], run.u[rows])
    if run.agent.robot and len(run.t) > 2:
        asked = np.linalg.norm(run.u[:-1][rows], axis=1)
        cut = np.linalg.norm(run.applied[1:][rows], axis=1) < 0.9 * asked
        shares["robot's limit"] = float(cut.mean())
    return {kind: share for kind, share in shares.items() if share}


def unstable_loop(run: AgentRun) -> Reason | None:
    """Say so if the law does not stabilise the true plant."""
    return _instability(run, _decay(run))


def unbounded_state(run: AgentRun) -> Reason | None:
    """Say so if the loop is unstable, or if x or u grows beyond what the exosystem asks of it.

    A slow mode looks like a drift, so the signals decide only where the loop's poles cannot. The
    controller's state is not recorded, but that of a built-in law cannot grow unless u does.
    """
    decay = _decay(run)
    if unstable := _instability(run, decay):
        return unstable
    known = run.agent and run.model and run.model.knows_loop(run.agent)
    if known and decay and decay > ON_THE_AXIS and not limits_met(run):
        return None
    growth = _growth(run)
    return Reason(f"{growth}, which its error does not show", True) if growth else None


def _decay(run: AgentRun) -> float | None:
    """Return the true loop's decay rate. No design is accepted unless its nominal one is stable."""
    if not (run.agent and run.model):
        return None
    return run.model.decay(run.agent) if run.agent.uncertainty else np.inf


def _instability(run: AgentRun, decay: float | None) -> Reason | None:
    if decay is None or decay > -ON_THE_AXIS:
        return None
    growth = _growth(run)
    return Reason(
        f"with its uncertainty the loop is unstable, and grows at {-decay:.3g}/s"
        f"{f': {growth}' if growth else ''}. Correct the model, or change the controller",
        runs_away=bool(growth) or not limits_met(run),  # A limit may keep its swings bounded.
    )


def _growth(run: AgentRun) -> str | None:
    """Name a state or an input that grows."""
    signals = np.hstack([run.x, run.u])
    if len(run.t) < _FEWEST_SAMPLES or not signals.size:
        return None
    drivers = np.hstack([run.v, run.reference])
    if not (run.agent and run.model):  # It may have a ramp among disturbances of its own.
        drivers = np.column_stack([drivers, run.t])
    elif run.agent.disturbances:
        task = TrueTask(run.model.scenario, run.agent)
        drivers = task.s_at(np.rint(run.t / task.h).astype(int), run.v)
    columns = growing_columns(run.t, signals, drivers[:, ~np.isnan(drivers).all(axis=0)])
    if not columns:
        return None
    peaks = np.fmax.reduce(np.abs(signals))
    worst = max(columns, key=lambda i: peaks[i])
    n = run.x.shape[1]
    name = f"state x{worst}" if worst < n else f"input u{worst - n}"
    return f"its {name} keeps growing, and has reached {peaks[worst]:.3g}"


def hidden_errors(run: AgentRun, first: int, size: float, band: float) -> Array | None:
    """Return ``errors_between`` from a row on, or None if they are sure to lie within the band.

    ``size`` is the larger of the error's peak and the reference's.
    """
    agent, model = run.agent, run.model
    if not (agent and model and model.h and may_hide(model.scenario, agent, size, band)):
        return None
    plant = agent.true_plant
    n, m, _ = plant.sizes
    x, u = run.x, run.u
    # A node's disturbances start with it, and not with the first row.
    timed = model.simulated or not (agent.disturbances or plant.Du is not None)
    if agent.robot or not (
        model.knows_plant(agent) and timed and (x.shape[1], u.shape[1]) == (n, m)
    ):
        x, u = np.full((len(run.t), n), np.nan), np.full((len(run.t), m), np.nan)
    elif not model.simulated:  # Its x may be noisy, or stand in for a sample that was lost.
        mismatch = np.abs(x @ plant.C.T + run.v @ plant.D.T - agent.offset - run.e).max(axis=1)
        x = np.where((mismatch <= 1e-3 * band)[:, None], x, np.nan)
    return errors_between(model.scenario, agent, Samples(run.t, run.v, x, u), first)
