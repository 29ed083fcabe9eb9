"""The error between the samples, which aliasing, a held input or a ringing plant can hide."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from coopreg_ros.design.block_matrices import block2x2
from coopreg_ros.design.delay_predictor import whole_periods
from coopreg_ros.design.discretization import hold, pole_text, rates, transition
from coopreg_ros.model.common_types import Array, remembered
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.results.true_task import TrueTask, advanced, scattered

_MOST_ROWS = 512  # periods that are looked into
# Instants in a period. With 16 a cycle, a sinusoid's peak is missed by 2% at most. The most is a
# prime, so that a still faster mode is met at many phases.
_PER_CYCLE = 16
_FEWEST_INSTANTS = 16
_MOST_INSTANTS = 251
# Of the reference at that time. One that grows exponentially would make any rate too low in the
# end, so it is allowed the usual 2%.
_NEGLIGIBLE = 1e-4
_NEGLIGIBLE_IF_GROWING = 0.02
_FAST = 0.3  # rad a period, from which a mode is named as the cause


class Samples(NamedTuple):
    """An agent's signals, a row a sample. x and u are NaN where they are not to be trusted."""

    t: Array
    v: Array
    x: Array
    u: Array


def may_hide(scenario: Scenario, agent: Agent, size: float, band: float) -> bool:
    """Return whether signals of this size could leave the band between two samples.

    A mode at s bends away from its chord by about ``|s h|^2 / 8`` of its size. The 8 is left out,
    as a margin. A formation's v is set anew at each sample, so it has no course in between.
    """
    plant, h = agent.true_plant, scenario.h
    if scenario.exosystem.steered or plant.dt > h / 2 * (1 + 1e-6):
        return False
    speed = max(np.abs(modes).max() for modes in _modes(scenario, agent).values())
    return plant.Du is not None or bool((speed * h) ** 2 * size > band)


def errors_between(scenario: Scenario, agent: Agent, samples: Samples, first: int) -> Array:
    """Return the largest |e| in the period after each sample, or 0 where that is not looked at.

    Some of the rows from ``first`` on are looked at. The true plant is integrated exactly from
    their x and u. The steady state stands in where those are unknown, and for the samples that lie
    between two rows.
    """
    task = TrueTask(scenario, agent)
    instants = _Instants(task, _count(scenario, agent))
    steps = np.rint(samples.t / task.h).astype(int)
    rows = first + scattered(len(steps) - first, _MOST_ROWS)
    s = task.s_at(steps[rows], samples.v[rows])
    older, newer = (_sent(task, samples.u, steps, rows, s, ago) for ago in instants.ages)
    found = instants.largest(samples.x[rows], s, older, newer)

    gaps = np.diff(steps, append=steps[-1] + 1)[rows].clip(1)
    unseen = np.isnan(found) | (gaps > 1)
    if unseen.any() and task.steady:
        s = advanced(task.Phi, s, np.arange(len(rows)) % gaps)
        found[unseen] = np.fmax(found, _steady_errors(task, instants, s))[unseen]
    grows = _poles(scenario.exosystem.S, 0.0).real.max() * scenario.duration > 1
    share = _NEGLIGIBLE_IF_GROWING if grows else _NEGLIGIBLE
    errors = np.zeros(len(steps))
    errors[rows] = np.where(found > share * np.abs(s @ task.plant.D.T).max(axis=1), found, 0.0)
    return errors


def steady_ripple(scenario: Scenario, agent: Agent) -> tuple[float, float]:
    """Return the steady state's largest |e| between samples, and the size of what it follows."""
    task = TrueTask(scenario, agent)
    if not task.steady:
        return 0.0, 0.0
    s = np.vstack([s for _, s in task.stretches(scenario.duration)])
    errors = _steady_errors(task, _Instants(task, _count(scenario, agent)), s)
    return float(errors.max()), float(np.abs(s @ task.plant.D.T).max() or np.abs(s).max())


def is_material(at_samples: float | None, overall: float | None, between: float, at: float) -> bool:
    """Return whether the error between samples changes the verdict, or its settling time by much.

    The first two are the samples of settling, without that error and with it. The others are the
    steady errors between the samples and at them.
    """
    if at_samples is None:
        return between > 2 * at
    return overall is None or overall > 1.1 * at_samples + 1


def rate_too_low(scenario: Scenario, agent: Agent, error: float) -> str:
    """Say what the rate is too low for, and how large the error between samples is."""
    causes = []
    for owner, modes in _modes(scenario, agent).items():
        fastest = modes[np.argmax(modes.imag)]
        if fastest.imag * scenario.h > _FAST:
            causes.append(f"{owner} mode at {pole_text(fastest)}")
    cause = " and ".join(causes) or "an output that follows the held input so closely"
    return (
        f"the rate of {scenario.rate:g} Hz is too low for {cause}: between samples the error "
        f"reaches {error:.3g}. Raise the rate"
    )


class _Instants:
    """The maps from a sample to the error at evenly spaced instants of the period after it.

    ``ages`` are those of the two inputs that act in a period, in samples. The older acts until the
    part of the delay that is no whole period has passed.
    """

    def __init__(self, task: TrueTask, count: int) -> None:
        plant, h = task.plant, task.h
        m = plant.B.shape[1]
        periods, rest = whole_periods(plant.delay, h)
        self.ages = periods + bool(rest), periods
        # A discrete plant has an output only at its own steps.
        spacing = plant.dt * math.ceil(h / plant.dt / count - 1e-6) if plant.dt else h / count
        A = block2x2(plant.A, plant.E, np.zeros(plant.E.T.shape), rates(task.S, plant.dt))
        B = np.pad(plant.B, ((0, len(task.S)), (0, 0)))

        def over(seconds: float) -> Array:
            """Return the map of (x, s, u) over some time in which u is held."""
            joint = np.eye(len(A) + m)
            if seconds > 1e-6 * spacing:
                joint[:-m] = np.hstack(hold(A, B, seconds, plant.dt))
            return joint

        step = over(spacing)
        output = np.hstack([plant.C, plant.D, plant.direct])
        times = np.arange(math.ceil(h / spacing - 1e-6)) * spacing
        late = times[times > rest - 1e-6 * spacing]
        # The change from the older input to the newer adds a step response.
        change = np.zeros((len(times), len(output), m))
        maps = _series(output, step, len(times))
        if rest and len(late):
            change[-len(late) :] = _series(output @ over(late[0] - rest), step, len(late))[..., -m:]
        self._maps = np.concatenate([maps, change], axis=2).reshape(-1, len(step) + m)

    def largest(self, x: Array, s: Array, older: Array, newer: Array) -> Array:
        """Return the largest |e| in the period that starts from each row."""
        return np.abs(np.hstack([x, s, older, newer - older]) @ self._maps.T).max(axis=1)


def _series(first: Array, step: Array, count: int) -> Array:
    """Return ``first step^k`` for each k below ``count``."""
    series = first[None]
    while len(series) < count:
        series = np.concatenate([series, series @ step])
        step = step @ step
    return series[:count]


def _sent(task: TrueTask, u: Array, steps: Array, rows: Array, s: Array, ago: int) -> Array:
    """Return the input of so many samples before each row.

    One that was not kept is taken to be as far from the steady state as the row's own.
    """
    earlier = np.searchsorted(steps, steps[rows] - ago)
    kept = steps[earlier] == steps[rows] - ago
    if kept.all():
        return u[earlier]
    shift = (s @ _back(task, ago) - s) @ task.steady.U.T if task.steady else np.nan
    sent = np.where(kept[:, None], u[earlier], u[rows] + shift)
    return np.where(steps[rows, None] < ago, 0.0, sent)


def _steady_errors(task: TrueTask, instants: _Instants, s: Array) -> Array:
    assert task.steady
    X, U = task.steady
    older, newer = (s @ _back(task, ago) @ U.T for ago in instants.ages)
    return instants.largest(s @ X.T, s, older, newer)


def _back(task: TrueTask, samples: int) -> Array:
    """Return the matrix that carries a row of s back by so many samples."""
    return transition(-task.S, samples * task.h).T if samples else np.eye(len(task.S))


def _count(scenario: Scenario, agent: Agent) -> int:
    """Return at how many instants of a period the error is looked at."""
    frequency = max(modes.imag.max() for modes in _modes(scenario, agent).values())
    wanted = 2 * math.ceil(_PER_CYCLE * frequency * scenario.h / (4 * math.pi))
    return min(max(wanted, _FEWEST_INSTANTS), _MOST_INSTANTS)


def _modes(scenario: Scenario, agent: Agent) -> dict[str, Array]:
    """Return the poles in 1/s of all that moves the error, by their owner."""
    plant = agent.true_plant
    modes = {
        "the exosystem's": _poles(scenario.exosystem.S, 0.0),
        "the plant's": _poles(plant.A, plant.dt),
    }
    if agent.disturbances:
        modes["its disturbances'"] = _poles(agent.disturbances.S, 0.0)
    return modes


@remembered
def _poles(A: Array, dt: float) -> Array:
    values = np.linalg.eigvals(A).astype(complex)
    return np.log(1 + dt * values + np.finfo(float).tiny) / dt if dt else values
