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
from coopreg_ros.model.common_types import EXOSYSTEM
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.model.plugin_interface import Controller, Observer, Plant
from coopreg_ros.results.output_files import Outputs, write_file
from coopreg_ros.results.trace import Trace
from coopreg_ros.scenario.load import load_scenario, read_scenario, run_length
from coopreg_ros.scenario.pinning import pinned_text, unpinned_notes
from coopreg_ros.scenario.section_reader import flat_section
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
    "pin",
    "plot",
    "simulate",
    "sweep",
]


def build_scenario(**keys: Any) -> Scenario:
    """Build a scenario from Python values.

    Args:
        **keys: The top-level keys of a scenario file, such as ``exosystem``, ``graph``,
            ``defaults`` and ``agents``: see ``docs/scenario.md``. Beyond what a file can hold:

            - A matrix may be an array.
            - A ``plant`` may be a python-control ``StateSpace``, alone or under the key ``system``
              beside D and E. Its own D is the feedthrough ``Du``.
            - ``graph`` may be a networkx graph whose edge (j, i) means that i hears j. Its nodes
              are names, or numbers with 0 for the exosystem. Its weights are not used,
              but must be positive numbers.
            - The ``type`` of an observer, a controller or a plant may be a plug-in's class.

    Returns:
        The scenario that a file with these keys would give.

    Raises:
        InputError: If a key is unknown or missing, or a value has the wrong type, shape or range.
    """
    if isinstance(keys.get("defaults"), Mapping):
        keys["defaults"] = _with_matrices(keys["defaults"], "defaults")
    agents = keys.get("agents") or {}
    notes: list[str] = []
    if isinstance(agents, Mapping):
        agents = {name: _with_matrices(agent, f"agent {name!r}") for name, agent in agents.items()}
        if hasattr(keys.get("graph"), "adj"):
            agents, notes = _with_neighbors(agents, keys.pop("graph"))
        keys["agents"] = agents
    scenario = read_scenario(from_python(keys, "build_scenario"), "scenario")
    scenario.notes.extend(notes)
    return scenario


def check(scenario: Scenario) -> dict[str, Any]:
    """Test the paper's assumptions, design every agent's gains, and analyse the loops.

    Args:
        scenario: From ``load_scenario`` or ``build_scenario``.

    Returns:
        What ``coopreg check --json`` prints: the verdict ``solvable`` with its ``problems`` and
        ``notes``, the ``rate``, the ``assumptions``, and under ``agents`` each one's gains, poles,
        margins and predicted response. ``docs/python.md`` lists the keys. An unsolvable scenario
        is reported here, and raises nothing.

    Raises:
        InputError: If the argument is not a scenario.
    """
    return check_scenario(_expect(scenario, Scenario, "load_scenario or build_scenario"))


def pin(scenario: Scenario, path: str | os.PathLike[str]) -> None:
    """Write the scenario with every designed gain filled in, so that runs keep their numbers.

    Args:
        scenario: From ``load_scenario`` or ``build_scenario``.
        path: The file to write. One that exists is replaced.

    Raises:
        InputError: If ``scenario`` is not one, if a plug-in's class is not installed under its
            name, or if the file cannot be written.
        UnsolvableError: If there are no gains to write. ``check`` gives the details.

    Warns:
        RuntimeWarning: If a plug-in observer or controller is left to design its own gains.
    """
    _expect(scenario, Scenario, "load_scenario or build_scenario")
    write_file(Path(path).expanduser(), pinned_text(scenario, design_fleet(scenario).require()))
    for note in unpinned_notes(scenario):
        warnings.warn(note, RuntimeWarning, stacklevel=2)


def simulate(
    scenario: Scenario, *, duration: float | None = None, continuous: bool = False
) -> Trace:
    """Design the gains, and run the fleet without ROS.

    Args:
        scenario: From ``load_scenario`` or ``build_scenario``.
        duration: The simulated time, in s. Default: the scenario's.
        continuous: Integrate the paper's differential equations, and not the sampled laws that
            the nodes run. Those equations have no limits, noise, delays, network faults,
            kinematics or collision avoidance.

    Returns:
        The times ``t`` and the exosystem's state ``v``, and by each agent's name its ``x``, ``u``,
        ``y``, ``e``, ``xi``, ``gain`` and ``metrics``. Each array has a row a sample. An agent
        that does not settle is listed in ``unsettled`` and ``reasons``, and raises nothing.

    Raises:
        InputError: If ``scenario`` is not one, or the duration is not positive or is too long.
        UnsolvableError: If no observer or controller of the kind asked for works. ``check`` gives
            the details.
        RunError: If the run diverges so far that it breaks off, or a plug-in fails in it.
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
    """Simulate every combination of some keys' values, with each of several seeds.

    Args:
        scenario: From ``load_scenario`` or ``build_scenario``.
        vary: The values to try for each dotted key, as in ``{"network.delay": [0, 0.2]}``.
        seeds: How many seeds to run, counted from 0. Default: only the scenario's own.
        executor: A ``concurrent.futures`` executor to make the runs. Default: this computer's
            cores.
        csv: A file to which each row is written as soon as it is done.

    Returns:
        A list with a dict a run. Each has the varied keys, ``seed``, ``settled``, the worst
        agent's ``settling_time``, ``peak_error``, ``steady_error`` and ``peak_input``, and the
        ``reason`` if it did not settle. A run that diverges or is unsolvable is such a row too.

    Raises:
        InputError: Before the first run, for a key or a value that no scenario can have, too many
            runs, or a wrong ``scenario``, ``seeds`` or ``csv``.

    Warns:
        RuntimeWarning: After Ctrl-C, or if a worker is killed. The finished rows are returned.
            Also for a key whose values all give the same results.
    """
    from coopreg_ros.sweeps.result_rows import idle_key_notes, run_sweep
    from coopreg_ros.sweeps.variants import Variants

    _expect(scenario, Scenario, "load_scenario or build_scenario")
    file = None if csv is None else Path(csv)
    Outputs(csv=file).prepare()
    result = run_sweep(Variants.of(scenario, vary or {}, seeds), executor, file)
    for text in filter(None, [result.failure, *idle_key_notes(result)]):
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    return result


def plot(trace: Trace | Sweep) -> dict[str, Figure]:
    """Draw the figures of a report. Nothing is shown or saved.

    Args:
        trace: What ``simulate`` or ``sweep`` returned.

    Returns:
        The matplotlib figures that apply, by name. A run has ``errors``, ``errors_log``,
        ``outputs``, ``estimates``, ``gains``, ``inputs``, ``graph`` and ``paths``. A sweep has
        ``spread``, and ``map`` if two keys or more were varied.

    Raises:
        InputError: If the argument is neither.
    """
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
    from_system = {
        "A": system.A,
        "B": system.B,
        "C": system.C,
        "Du": system.D if np.any(system.D) else None,
        "dt": getattr(system, "dt", None) or None,
    }
    return {**agent, "plant": from_system | rest}


def _with_neighbors(agents: dict[str, Any], graph: Any) -> tuple[dict[str, Any], list[str]]:
    """Write a networkx graph into the agents' ``neighbors``. Also return notes on its weights."""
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
    listeners = {
        node
        for node in graph
        if name(node) in heard and "neighbors" not in (agents.get(name(node)) or ())
    }
    agents = dict(agents)
    for listener, neighbors in heard.items():
        agents[listener] = {"neighbors": neighbors, **(agents.get(listener) or {})}
    return agents, _weight_notes(graph, listeners)


def _weight_notes(graph: Any, listeners: set[Any]) -> list[str]:
    """Refuse a weight into these nodes that a file could not have, and note one that is not 1."""
    weighted = False
    for sender, node, attributes in graph.to_directed(as_view=True).edges(data=True):
        if node in listeners and "weight" in attributes:
            place = f"graph: the edge ({sender!r}, {node!r})"
            edge = flat_section({"weight": attributes["weight"]}, place)
            weighted |= edge.number("weight", 1.0, above=True) != 1
    note = (
        "the networkx graph's weights are not read, so each link weighs 1. Give them in neighbors."
    )
    return [note] if weighted else []
