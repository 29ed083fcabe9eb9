"""Test the paper's assumptions, and show gains, poles, margins and the predicted response."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from coopreg_ros.analysis.check import check_scenario
from coopreg_ros.cli.common import add_scenario
from coopreg_ros.design.assumptions import ASSUMPTIONS
from coopreg_ros.design.discretization import pole_text
from coopreg_ros.design.stability_margins import DIRECTIONS, MAX_DELAY
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.exit_handling import Interrupt
from coopreg_ros.message_text import name_list
from coopreg_ros.scenario.load import load_scenario

EXAMPLE = "coopreg check paper_example"
_MOST_FORECASTS = 20
_NEGLIGIBLE_IMAGINARY = 1e-9  # 1/s


def add_arguments(parser: ArgumentParser) -> None:
    """Add this verb's arguments."""
    add_scenario(parser)
    parser.add_argument("--json", action="store_true", help="print everything as JSON")


def main(arguments: Namespace, interrupt: Interrupt) -> int:
    """Print the check; the problems, if any, go to standard error."""
    with interrupt.abrupt():
        result = check_scenario(load_scenario(arguments.scenario))
    print(json.dumps(result) if arguments.json else "\n".join(_lines(result)), flush=True)
    if result["problems"]:
        raise UnsolvableError("\n".join(result["problems"]))
    return 0


def _lines(result: dict[str, Any]) -> Iterator[str]:
    yield from _assumptions(result)
    yield from _designs(result)
    yield from _forecasts(result["agents"])
    yield ""
    yield from (f"note: {note}" for note in result["notes"])
    yield _conclusion(result)


def _conclusion(result: dict[str, Any]) -> str:
    if not result["solvable"]:
        return "Not solvable."
    controllers = {name: agent["controller"] for name, agent in result["agents"].items()}
    failing = [
        name
        for name, controller in controllers.items()
        if controller["predicted"] and controller["settling_time"] is None
    ]
    return f"Solvable. But {name_list(failing)} will not settle." if failing else "Solvable."


def _assumptions(result: dict[str, Any]) -> Iterator[str]:
    for number, text in ASSUMPTIONS.items():
        words = {True: "holds", False: "note" if number == 2 else "FAILS", None: "not needed"}
        yield f"Assumption {number}  {words[result['assumptions'][str(number)]]:10}  {text}"


def _designs(result: dict[str, Any]) -> Iterator[str]:
    """Describe each observer and controller once, with all agents that have it."""
    for part in ("observer", "controller"):
        groups = defaultdict(list)
        for name, agent in result["agents"].items():
            if agent[part]:
                text = "\n".join(_describe(agent[part], result["rate"]))
                groups[agent[part]["type"], text].append(name)
        for (kind, text), names in groups.items():
            yield f"\n{kind} {part} of {name_list(names)}\n{text}".rstrip()


def _forecasts(agents: dict[str, Any]) -> Iterator[str]:
    groups = defaultdict(list)
    for name, agent in agents.items():
        if "peak_error" in (agent["controller"] or ()):
            groups[_forecast(agent["controller"])].append(name)
    if groups:
        yield "\npredicted response"
    for text, names in list(groups.items())[:_MOST_FORECASTS]:
        yield f"  {name_list(names)}: {text}"
    if len(groups) > _MOST_FORECASTS:
        yield "  ... and --json has the rest"


def _forecast(controller: dict[str, Any]) -> str:
    if not controller["predicted"]:
        return "not predicted"
    if controller["peak_error"] is None:
        return "diverges"
    settling = controller["settling_time"]
    end = "does not settle" if settling is None else f"settling time {settling:.3g} s"
    return (
        f"peak error {controller['peak_error']:.3g}, "
        f"peak input {controller['peak_input']:.3g}, {end}"
    )


def _describe(part: dict[str, Any], rate: float) -> Iterator[str]:
    for name, rows in part["gains"].items():
        if name == "Kv":
            yield f"  Kv: {len(rows)} rows of gains for moves that meet the limits; see --json"
            continue
        yield f"  {name} = [{'; '.join(' '.join(map(_number, row)) for row in rows)}]"
    if "initial_gain" in part:
        yield f"  initial gain: {part['initial_gain']:.4g}"
    for key, label in (
        ("continuous_poles", "poles, continuous"),
        ("poles", f"poles at {rate:g} Hz"),
    ):
        if part.get(key):
            poles = [complex(*pole) for pole in part[key]]
            upper = [pole for pole in poles if pole.imag > -_NEGLIGIBLE_IMAGINARY]  # one of a pair
            yield f"  {label}: " + ", ".join(map(pole_text, upper))
    if part.get("guaranteed_uncertainty") is not None:
        yield from _margins(part)


def _margins(part: dict[str, Any]) -> Iterator[str]:
    slowest = part["slowest_rate"]
    yield f"  slowest stable rate: {'below 0.01' if slowest is None else f'{slowest:.3g}'} Hz"
    delay = part["delay_margin"]
    tolerated = f"over {MAX_DELAY:g}" if delay is None else f"{delay:.3g}"
    yield f"  input delay tolerated: {tolerated} s"
    failed = f"{part['fragility']:.0%} of {DIRECTIONS} draws"
    yield f"  unstable with errors of 1% in A and B: {failed}"
    yield "  uncertainty tolerated, as the 2-norm of [dA dB; dC 0]:"
    yield f"    guaranteed: any error below {part['guaranteed_uncertainty']:.3g}"
    sampled = part["sampled_uncertainty"]
    found = "none failed" if sampled is None else f"the first failed at {sampled:.3g}"
    yield f"    sampled, no guarantee: of {DIRECTIONS} random directions {found}"


def _number(value: float) -> str:
    value = 0.0 if abs(value) < 1e-12 else value
    return f"{value:.4f}".rstrip("0").rstrip(".") if 0.01 <= abs(value) < 1e6 else f"{value:.4g}"
