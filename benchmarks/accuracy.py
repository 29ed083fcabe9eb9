"""How exact the sampled fleet is, on the paper's plants at 100 Hz unless a line says otherwise."""

from typing import Any

import numpy as np

from benchmarks.common import paper_keys
from coopreg_ros import Trace, build_scenario, simulate

FAR = {key: {"uniform": [-10, 10]} for key in ("x0", "xi0")}
WIFI = {"delay": 0.2, "jitter": 0.05, "loss": 0.3}


def _run(duration: float, defaults: Any = (), continuous: bool = False, **changes: Any) -> Trace:
    keys = paper_keys() | changes
    keys["defaults"].update(defaults)
    if "graph" in changes:
        del keys["agents"]
    return simulate(build_scenario(**keys), duration=duration, continuous=continuous)


def _exact_from(trace: Trace) -> str:
    above = trace.t[np.abs(np.hstack(list(trace.e.values()))).max(axis=1) >= 1e-6]
    return f"under 1e-6 from {above[-1]:.0f} s" if above[-1] < 0.95 * trace.t[-1] else "not settled"


def bench_accuracy() -> str:
    """Convergence with and without faults, the gap to continuous time, and an hour of noise."""
    lines = [f"paper's example: {_exact_from(_run(60))}"]
    exact, sampled = (_run(20, continuous=each, rate=1000).e for each in (True, False))
    gap = (
        max(np.abs(exact[n] - sampled[n]).max() for n in exact) / np.abs(list(exact.values())).max()
    )
    lines.append(f"1 kHz against continuous: {gap:.2%} of the peak error")
    worse = WIFI | {"delay": 1, "loss": 0.7}
    for network in (WIFI, worse):
        lines.append(f"state observer, {network}: {_exact_from(_run(200, FAR, network=network))}")
    for shape in ("tree", "ring", "chain"):
        graph = {"type": shape, "size": 6, "undirected": True}
        trace = _run(400, FAR, network=WIFI, graph=graph, observer={"type": "output"})
        lines.append(f"output observer, two-way {shape}, {WIFI}: {_exact_from(trace)}")
    for size in (3, 100):
        graph = {"type": "ring", "size": size}
        metrics = _run(40, {"controller": {}, "xi0": [0, 0]}, graph=graph, observer={}).metrics
        worst = max(each.settling_time or np.inf for each in metrics.values())
        lines.append(f"designed gains, ring of {size}: settled from {worst:.1f} s")
    for kind in ("state", "output"):
        keys: dict[str, Any] = {
            "graph": {"type": "ring", "size": 6, "undirected": kind == "output"}
        }
        keys |= {"network": {"noise": 0.05}, "observer": {"type": kind, "dead_zone": 0.25}}
        gains = _run(3600, {"noise": 0.05}, **keys).gain.values()
        growth = max(gain[-1] / gain[len(gain) // 2] - 1 for gain in gains)
        lines.append(
            f"{kind} observer, noise 0.05: gains grow {growth:.3%} in the second half hour"
        )
    return "".join(f"\n  {line}" for line in lines)
