"""The simulator against python-control, against solve_ivp, and against itself."""

import subprocess
import sys
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml
from scipy.integrate import solve_ivp

from benchmarks import baselines
from benchmarks.common import (
    DURATION,
    RATE,
    best_of,
    command_time,
    fleet,
    fleet_keys,
    paper_keys,
    require,
)
from coopreg_ros import Scenario, Trace, build_scenario, simulate, sweep
from coopreg_ros.design.fleet import design_fleet
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.sampled_fleet import samples


def _errors(trace: Trace) -> np.ndarray:
    return np.hstack(list(trace.e.values()))


def bench_control() -> str:
    """100 agents. Our time includes the design; the baseline's excludes building its system.

    The two take turns, so that each meets the machine at its best.
    """
    scenario, ours, theirs = fleet(100), np.inf, np.inf
    respond = baselines.python_control(scenario)
    for _ in range(3):
        own, trace = best_of(10, partial(simulate, scenario))
        other, errors = best_of(1, partial(respond, trace.t))
        ours, theirs = min(ours, own), min(theirs, other)
    gap = np.abs(errors - _errors(trace)).max()
    require(gap < 1e-9, f"the errors differ by {gap:.1e}")
    return f"{theirs / ours:.1f} times faster ({ours:.2f} s, {theirs:.1f} s; gap {gap:.0e})"


def bench_solve_ivp() -> str:
    """10,000 agents. The solver's work grows with the estimates' first disagreement; ours not."""
    return "".join(
        f"\n  estimates start within ±{size}: "
        + _against_solve_ivp(fleet(10_000, xi0={"uniform": [-size, size]}))
        for size in (0, 1)
    )


def _against_solve_ivp(scenario: Scenario) -> str:
    ours, trace = best_of(3, lambda: simulate(scenario))
    np.seterr(all="ignore")  # The solver's rejected trial steps overflow.
    rates, start = baselines.continuous(scenario)
    theirs, result = best_of(
        3, lambda: solve_ivp(rates, (0, DURATION), start, t_eval=trace.t, rtol=1e-4)
    )
    errors = (result.y[2:10_002] + 2 * result.y[1]).T
    gap = np.linalg.norm(errors - _errors(trace)) / np.linalg.norm(errors)
    require(gap < 0.1, f"the errors differ by {gap:.0%} in the root mean square")
    return f"{ours / theirs:.2f} times its time ({ours:.2f} s, {theirs:.2f} s; gap {gap:.1%})"


def bench_floor() -> str:
    """What 10,000 agents cost at least: their samples alone, with no design and nothing kept.

    The blocks are fleets that never hear each other, which is the best case for them.
    """
    rates, start = baselines.continuous(fleet(10_000, xi0=[0, 0]))
    np.seterr(all="ignore")
    theirs, result = best_of(
        3, lambda: solve_ivp(rates, (0, DURATION), start, t_eval=[DURATION], rtol=1e-4)
    )
    each, _ = best_of(50, lambda: rates(0, result.y[:, -1]))

    def seconds(blocks: int, threads: int) -> float:
        scenario = fleet(10_000 // blocks, xi0=[0, 0])
        design, steps = design_fleet(scenario), DURATION * RATE
        fleets = [Batches(scenario, design, scenario.h) for _ in range(blocks)]

        def run(own: list[Batches]) -> None:
            deque(zip(*(samples(scenario, one, steps) for one in own), strict=True), 0)

        with ThreadPoolExecutor(threads) as pool:
            shares = [fleets[i::threads] for i in range(threads)]
            return best_of(2, lambda: list(pool.map(run, shares)))[0]

    return (
        f"the solver takes {theirs:.2f} s with {result.nfev} evaluations; one a sample would take "
        f"{DURATION * RATE * each / theirs:.1f} times that"
    ) + "".join(
        f"\n  {blocks} blocks, {threads} threads: {seconds(blocks, threads) / theirs:.1f} times"
        for blocks, threads in ((1, 1), (2, 1), (5, 1), (2, 2))
    )


def bench_report() -> str:
    """The whole command for the paper's example, with a report and without."""
    with TemporaryDirectory() as folder:
        full, plain = (
            command_time("simulate", "paper_example", *more) for more in (["--out", folder], [])
        )
    return f"{full / plain:.1f} times the time ({full:.1f} s, {plain:.1f} s)"


def _command(size: int, folder: Path) -> tuple[float, float]:
    """Time the command on a file that lists each agent's own plant, with designed gains."""
    keys, random = fleet_keys(size), np.random.default_rng(0)
    del keys["defaults"]["controller"]
    keys["agents"] = {
        f"agent{i + 1}": {"plant": {"A": [[0, 1], [-a, -b]], "B": [[0], [1 + c]]}}
        for i, (a, b, c) in enumerate(random.random((size, 3)).tolist())
    }
    file = folder / f"{size}.yaml"
    file.write_text(yaml.safe_dump(keys, sort_keys=False))
    start = time.perf_counter()
    command = [sys.executable, "-m", "coopreg_ros", "simulate", file]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak = 0.0
    # Not getrusage, whose figure for a child starts at this process's own size.
    while process.poll() is None:
        status = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()
        peak = float(status[0]) / 1e3 if status else peak
        time.sleep(0.02)
    require(process.returncode == 0, "the command failed")
    return time.perf_counter() - start, peak


def bench_command() -> str:
    """The whole command, from reading the file to printing the table."""
    with TemporaryDirectory() as folder:
        (small, _), (large, memory) = (_command(size, Path(folder)) for size in (1000, 10_000))
    return f"{large / small:.1f} times the time ({large:.1f} s, {small:.1f} s), in {memory:.0f} MB"


def bench_sweep() -> str:
    """500 seeds of the paper's example, of which every tenth is also run alone."""
    ours, rows = best_of(1, lambda: sweep(build_scenario(**paper_keys()), seeds=500))
    start = time.perf_counter()
    for row in rows[::10]:
        metrics = simulate(build_scenario(**paper_keys() | {"seed": row["seed"]})).metrics.values()
        require(abs(max(m.peak_error for m in metrics) - row["peak_error"]) < 1e-9, "a row differs")
    single = 10 * (time.perf_counter() - start)
    return f"{single / ours:.1f} times faster ({ours:.1f} s, {single:.0f} s)"
