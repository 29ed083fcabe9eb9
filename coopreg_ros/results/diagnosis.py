"""Why an agent's error is still outside its band at the end of a run, and what would help."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent
from coopreg_ros.results.hidden_faults import ON_THE_AXIS, AgentRun, Reason, limits_met
from coopreg_ros.results.input_limits import beyond_recovery, has_limits, steady_excesses
from coopreg_ros.results.trends import Trend, trend_of, window_peaks

_FEWEST_SAMPLES = 8  # in which a trend can be told
_TRANSIENT = 20  # time constants of a loop's slowest pole, after which nothing is left of its start
_RUNAWAY = 10  # times the reference and the first error, beyond which a growing error has run away
_OFTEN = 0.1  # the share of samples from which a limit counts as a cause


def diagnose(run: AgentRun, estimate_error: Array, tolerance: float) -> Reason:
    """Return the reason. ``estimate_error`` has the largest |xi - v| of each sample.

    An estimate has converged once that is within ``tolerance``. Running longer is advised only if
    the error is falling towards zero, or if the loop is known to be on its way there.
    """
    changed = _last_change(run)
    rows = (run.t >= changed) & ~np.isnan(run.e).all(axis=1)
    if rows.sum() < _FEWEST_SAMPLES:
        return Reason("too few samples follow the start or the last change of v. Run longer")
    t, e = run.t[rows], run.e[rows]
    (last_peaks,) = window_peaks(t, e, t[0] + 0.75 * (t[-1] - t[0]), 1)
    trend = trend_of(t, e[:, np.nanargmax(last_peaks)])
    size = np.nanmax(last_peaks)
    runs_away = trend is Trend.GROWS and size > _RUNAWAY * _size_of_task(run)

    if hopeless := _hopeless(run):
        return Reason(hopeless.text, hopeless.runs_away or runs_away)
    limits = {kind: share for kind, share in limits_met(run).items() if share >= _OFTEN}
    estimate = None  # its trend, unless it has converged or is unknown
    if estimate_error[-1] > tolerance:
        estimate = trend_of(t, estimate_error[rows])
        if estimate is not Trend.GROWS and run.model and run.model.perfect_links:
            estimate = Trend.FALLS
    if estimate is Trend.FALLS and not (limits or runs_away):
        return Reason(
            "its estimate has not converged yet. Run longer, or leave observer.initial_gain out. "
            "'coopreg check' names a slow graph"
        )

    decay = _linear_decay(run)
    in_transient = decay is not None and decay * (t[-1] - t[0]) < _TRANSIENT
    causes = list(_causes(run, limits, estimate not in (None, Trend.FALLS)))
    if decay and in_transient and not causes:
        return Reason(f"its loop is stable, with a time constant of {1 / decay:.3g} s. Run longer")
    if trend is Trend.FALLS and (in_transient or decay is None):
        return Reason(
            "; ".join([f"its error {trend.value}", *causes[: len(limits)]]) + ". Run longer"
        )
    if trend is Trend.FALLS:  # The transient is over, so that is chance.
        trend = Trend.SWINGS
    link = {Trend.STAYS: " at", Trend.SWINGS: ", up to"}.get(trend, ", and has reached")
    text = "; ".join([f"its error {trend.value}{link} {size:.3g}", *causes])
    if limits:
        text += ". Raise the limits, ask for less, or use gentler gains"
    return Reason(text if causes else f"{text}. The figures of --out show more", runs_away)


def _last_change(run: AgentRun) -> float:
    """Return the time of v's last jump within the run, or else of its start."""
    changes = run.model.scenario.course.changes if run.model else None
    times = [] if changes is None else [time for time in changes[:, 0] if time <= run.t[-1]]
    return float(max([run.t[0], *times]))


def _size_of_task(run: AgentRun) -> float:
    """Return the larger of the reference and the first error, or v's size if both are zero."""
    size = np.fmax.reduce(np.abs(np.vstack([run.reference, run.e[:1]])), axis=None)
    return float(size if size > 0 else np.fmax.reduce(np.abs(run.v), axis=None, initial=1.0))


def _hopeless(run: AgentRun) -> Reason | None:
    """Return what the limits rule out under any controller."""
    agent, model = run.agent, run.model
    if not (agent and model and model.h and has_limits(agent)):
        return None
    if model.knows_plant(agent) and (lost := beyond_recovery(model.scenario, agent)):
        return Reason(lost, runs_away=True)
    excesses = steady_excesses(model.scenario, agent, run.t[-1])
    return next((Reason(each.text) for each in excesses if each.lasting), None)


def _linear_decay(run: AgentRun) -> float | None:
    """Return the loop's decay rate, if it is known to be linear and stable."""
    agent, model = run.agent, run.model
    if not (agent and model and model.knows_loop(agent)):
        return None
    if model.scenario.exosystem.steered or (model.h and (has_limits(agent) or agent.keeps_apart)):
        return None
    decay = model.decay(agent)
    return decay if decay and decay > ON_THE_AXIS else None


def _causes(run: AgentRun, limits: dict[str, float], bad_estimate: bool) -> Iterator[str]:
    """Yield what can keep an error from dying out: first the limits, and then the rest."""
    for kind, share in limits.items():
        yield f"its input is at its {kind} for {share:.0%} of the run's second half"
    if bad_estimate:
        yield "its estimate of v does not converge, so look at its links and their noise"
    if run.agent and run.model:
        yield from _stated_causes(run.agent, sampled=bool(run.model.h))


def _stated_causes(agent: Agent, sampled: bool) -> Iterator[str]:
    wrong = agent.uncertainty
    if sampled and agent.noise:
        yield "its measurements are noisy"
    if sampled and wrong and wrong.delay:
        yield "its delay is not the one that its controller expects"
    if agent.controller.type in ("feedforward", "measurement_feedback"):
        if wrong or agent.disturbances:
            yield "feedforward rejects no uncertainty or own disturbance, as internal_model does"
    elif wrong and wrong.D.any() and agent.controller.error != "measured":
        yield "an uncertainty in D is rejected only if the error is measured"
