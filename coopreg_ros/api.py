"""The Python interface: build or load a scenario, check it, simulate it, plot the result."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from coopreg_ros.analysis.check import check_scenario
from coopreg_ros.design.fleet import design_fleet
from coopreg_ros.errors import InputError, RunError
from coopreg_ros.model.base import EXOSYSTEM
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.model.plugin_interface import Controller, Observer, Plant
from coopreg_ros.results.output_files import Outputs
from coopreg_ros.results.trace import Trace
from coopreg_ros.scenario.load import load_scenario, read_scenario, run_length
from coopreg_ros.scenario.yaml_tree import from_python
from coopreg_ros.sim.run import run

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from matplotlib.figure import Figure

    from coopreg_ros.sweeps.result_rows import Sweep

T = TypeVar("T")
__all__ = [
    "Controller",
    "Observer",
    "Plant",
    "Scenario",
    "Trace",
    "build_scenario",
    "check",
    "load_scenario",
    "plot",
    "simulate",
    "sweep",
]


def build_scenario(**keys: Any) -> Scenario:
    """Return the scenario that a file with these top-level keys would give.

    Matrices may be arrays. A ``plant`` may be a python-control ``StateSpace``, alone or under
    the key ``system`` beside D and E. ``graph`` may be a networkx graph whose edge (j, i) means
    that i hears j; its nodes are names, or numbers with 0 for the exosystem. Raises InputError.
    """
    if isinstance(keys.get("defaults"), Mapping):
        keys["defaults"] = _with_matrices(keys["defaults"], "defaults")
    agents = keys.get("agents") or {}
    if isinstance(agents, Mapping):
        agents = {name: _with_matrices(agent, f"agent {name!r}") for name, agent in agents.items()}
        if hasattr(keys.get("graph"), "adj"):
            agents = _with_neighbors(agents, keys.pop("graph"))
        keys["agents"] = agents
    return read_scenario(from_python(keys, "build_scenario"), "scenario")


def check(scenario: Scenario) -> dict[str, Any]:
    """Return assumptions, gains, poles and margins, as ``coopreg check --json`` prints them."""
    return check_scenario(_expect(scenario, Scenario, "load_scenario or build_scenario"))


def simulate(
    scenario: Scenario, *, duration: float | None = None, continuous: bool = False
) -> Trace:
    """Run the fleet without ROS: sampled as deployed, or as the paper's differential equations.

    Raises UnsolvableError if no controller exists, and RunError if the run diverges.
    """
    _expect(scenario, Scenario, "load_scenario or build_scenario")
    design = design_fleet(scenario, 0.0 if continuous else None).require()
    trace = run(scenario, design, run_length(scenario, duration), continuous=continuous)
    if trace.failure:
        raise RunError(trace.failure)
    return trace


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    seeds: int | None = None,
    executor: Executor | None = None,
    csv: str | os.PathLike[str] | None = None,
) -> Sweep:
    """Simulate each combination of these dotted keys' values with the seeds from 0 on.

    Returns a list with a dict a run. After Ctrl-C it warns, and returns the rows that are done.
    """
    from coopreg_ros.sweeps.result_rows import run_sweep
    from coopreg_ros.sweeps.variants import Variants

    _expect(scenario, Scenario, "load_scenario or build_scenario")
    file = None if csv is None else Path(csv)
    Outputs(csv=file).prepare()
    result = run_sweep(Variants.of(scenario, vary or {}, seeds), executor, file)
    if result.failure:
        warnings.warn(result.failure, RuntimeWarning, stacklevel=2)
    return result


def plot(trace: Trace | Sweep) -> dict[str, Figure]:
    """Return the matplotlib figures of a run's report or of a sweep's, by name."""
    from coopreg_ros.results.figures import figures  # matplotlib is slow to import
    from coopreg_ros.sweeps import figures as sweeps

    if isinstance(trace, sweeps.Sweep):
        return {name: figure for name, _, figure in sweeps.figures(trace)}
    return {name: figure for name, _, figure in figures(_expect(trace, Trace, "simulate"))}


def _expect(value: T, kind: type, makers: str) -> T:
    if not isinstance(value, kind):
        raise InputError(f"expected a {kind.__name__} from {makers}, not a {type(value).__name__}.")
    return value


def _with_matrices(agent: Any, who: str) -> Any:
    """Replace a state-space object in an agent's keys by its matrices."""
    plant = agent.get("plant") if isinstance(agent, Mapping) else None
    rest = dict(plant) if isinstance(plant, Mapping) else {"system": plant}
    system = rest.pop("system", None)
    if system is None:
        return agent
    if not all(hasattr(system, key) for key in "ABCD"):
        raise InputError(
            f"{who}: a plant is a mapping or a StateSpace, not a {type(system).__name__}."
        )
    if getattr(system, "dt", None) is True and "dt" not in rest:
        raise InputError(f"{who}: the plant is in discrete time, but its dt is not given.")
    rest = {"dt": getattr(system, "dt", None) or None} | rest
    rest = {"Du": system.D if np.any(system.D) else None} | rest
    return {**agent, "plant": {"A": system.A, "B": system.B, "C": system.C, **rest}}


def _with_neighbors(agents: dict[str, Any], graph: Any) -> dict[str, Any]:
    """Write a networkx graph into the agents' ``neighbors``."""
    numbered = [EXOSYSTEM, *agents]

    def name(node: Any) -> str:
        if not isinstance(node, int | np.integer):
            return str(node)
        return numbered[node] if 0 <= node < len(numbered) else f"agent{node}"

    senders = graph.pred if graph.is_directed() else graph.adj
    heard = {name(node): [name(sender) for sender in senders[node]] for node in graph}
    if heard.pop(EXOSYSTEM, None) and graph.is_directed():
        raise InputError(
            "graph: an edge leads into the exosystem. An edge (j, i) means that i hears j."
        )
    return agents | {
        n: {"neighbors": senders, **(agents.get(n) or {})} for n, senders in heard.items()
    }
