"""The fleet that every benchmark uses, and small tools for timing."""

import multiprocessing
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import yaml

from coopreg_ros import Scenario, build_scenario
from coopreg_ros.scenario.load import config_directory

DURATION, RATE = 30, 100


def paper_keys() -> dict[str, Any]:
    """Return the keys of the paper's example."""
    return yaml.safe_load((config_directory() / "paper_example.yaml").read_text())


def fleet_keys(size: int) -> dict[str, Any]:
    """Return the paper's plants and gains on a random graph with two senders an agent."""
    keys = paper_keys()
    del keys["agents"]
    keys["defaults"]["x0"] = {"uniform": [-1, 1]}
    return keys | {"duration": DURATION, "rate": RATE, "graph": {"type": "random", "size": size}}


def fleet(size: int, **defaults: Any) -> Scenario:
    """Return that fleet as a scenario, or a variant of it."""
    keys = fleet_keys(size)
    keys["defaults"] |= defaults
    return build_scenario(**keys)


def best_of(repeats: int, work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the shortest wall time, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def command_time(*arguments: str) -> float:
    """Return the shortest of three wall times of a ``coopreg`` command."""
    command = [sys.executable, "-m", "coopreg_ros", *arguments]
    return best_of(3, lambda: subprocess.run(command, check=True, capture_output=True))[0]


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a fresh process, so that no measurement inherits another's heap."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def require(holds: bool, what: str) -> None:
    """Refuse to report a figure whose two sides did not do the same work."""
    if not holds:
        raise SystemExit(f"The comparison is void: {what}.")
