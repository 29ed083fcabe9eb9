"""Why an agent's error is still outside its band at the end of a run, and what would help."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent
from coopreg_ros.results.hidden_faults import ON_THE_AXIS, AgentRun, Reason, limits_met
from coopreg_ros.results.input_limits import Excess, beyond_recovery, has_limits, steady_excesses
from coopreg_ros.results.run_model import CUT_OFF, cut_off
from coopreg_ros.results.trends import Trend, trend_of, window_peaks

_FEWEST_SAMPLES = 8  # in which a trend can be told
_TRANSIENT = 20  # time constants of a loop's slowest pole, after which nothing is left of its start
_RUNAWAY = 10  # times v and the first error, beyond which a growing error has run away
_LATE = 0.8  # of the run: after a later change of v, too little is left to show a trend
_OFTEN = 0.1  # the share of samples from which a limit counts as a cause


def diagnose(run: AgentRun, estimate_error: Array, tolerance: float) -> Reason:
    """Return the reason. ``estimate_error`` has the largest |xi - v| of each sample.

    An estimate has converged once that is within ``tolerance``. Running longer is advised only if
    the error is falling towards zero, or if the loop is known to be on its way there.
    """
    changed = _last_change(run)
    rows = (run.t >= changed) & ~np.isnan(run.e).all(axis=1)
    t, e = run.t[rows], run.e[rows]
    excesses = _excesses(run)
    hopeless = _hopeless(run, excesses)
    if len(t) < _FEWEST_SAMPLES:
        return hopeless or Reason("too few samples follow the start or v's last change")
    (last_peaks,) = window_peaks(t, e, t[0] + 0.75 * (t[-1] - t[0]), 1)
    trend = trend_of(t, e[:, np.nanargmax(last_peaks)])
    size = float(np.nanmax(last_peaks))
    is_recent = changed > _LATE * run.t[-1]
    runs_away = trend is Trend.GROWS and _is_far_off(run, size) and not is_recent
    if hopeless:
        return Reason(hopeless.text, hopeless.runs_away or runs_away)

    rising_input = next((each.text for each in excesses if each.upcoming), None)
    advice = f"But {rising_input}" if rising_input else "Run longer"
    limits = {kind: share for kind, share in limits_met(run).items() if share >= _OFTEN}
    converged = not estimate_error[-1] > tolerance
    converging = not converged and _is_converging(run, trend_of(t, estimate_error[rows]))
    causes = list(_causes(run, limits, bad_estimate=not (converged or converging)))
    if converging and not (causes or runs_away):
        return Reason(
            "its estimate has not converged yet, as a low observer.initial_gain or a slow graph "
            f"can take long. {advice}"
        )

    decay = _linear_decay(run)
    in_transient = decay is not None and decay * (t[-1] - t[0]) < _TRANSIENT
    if decay and in_transient and not (causes or runs_away):
        return Reason(f"its loop is stable, with a time constant of {1 / decay:.3g} s. {advice}")
    if trend is Trend.FALLS and (in_transient or converging or decay is None):
        if len(causes) > len(limits) and not rising_input:
            advice = "Some of it may remain"
        return Reason("; ".join([f"its error {trend.value}", *causes]) + f". {advice}")
    if is_recent:
        return Reason("; ".join([f"v changed at {changed:g} s, too late to tell a trend", *causes]))
    if trend is Trend.FALLS:  # The transient is over, so that is chance.
        trend = Trend.SWINGS
    link = {Trend.STAYS: " at", Trend.SWINGS: ", up to"}.get(trend, ", and has reached")
    text = "; ".join([f"its error {trend.value}{link} {size:.3g}", *causes])
    if limits:
        text += ". Raise the limits, ask for less, or use gentler gains"
    return Reason(text if causes else f"{text}. The figures of --out show more", runs_away)


def _is_converging(run: AgentRun, estimate_trend: Trend) -> bool:
    """Over perfect links an estimate converges, however slowly, unless it visibly diverges."""
    if run.model and run.model.perfect_links:
        return estimate_trend is not Trend.GROWS
    return estimate_trend is Trend.FALLS


def _last_change(run: AgentRun) -> float:
    """Return the time of v's last jump within the run, or else of its start."""
    changes = run.model.scenario.course.changes if run.model else None
    times = [] if changes is None else [time for time in changes[:, 0] if time <= run.t[-1]]
    return float(max([run.t[0], *times]))


def _is_far_off(run: AgentRun, error: float) -> bool:
    """Return whether an error dwarfs v, the reference and the first error.

    A real robot may have been pushed or carried there, so of one that is never said.
    """
    if run.agent and run.agent.robot and run.model and not run.model.simulated:
        return False
    sizes = (
        np.fmax.reduce(np.abs(each), axis=None, initial=0.0)
        for each in (run.v, run.reference, run.e[0])
    )
    return bool(error > _RUNAWAY * (max(sizes) or 1.0))


def _excesses(run: AgentRun) -> list[Excess]:
    if not (run.agent and run.model and run.model.h):
        return []
    return list(steady_excesses(run.model.scenario, run.agent, run.t[-1]))


def _hopeless(run: AgentRun, excesses: list[Excess]) -> Reason | None:
    """Return what the scenario rules out under any controller."""
    agent, model = run.agent, run.model
    if not (agent and model and model.h):
        return None
    if model.knows_plant(agent) and (lost := beyond_recovery(model.scenario, agent)):
        return Reason(lost, runs_away=True)
    if agent.name in cut_off(model.scenario, run.t[-1]):
        return Reason(CUT_OFF)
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
        yield "its estimate of v is off, so look at the faults and the noise of its links"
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
