"""Files as people type them, and files that are wrong."""

from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SHIPPED, paper, simulate

from coopreg_ros import InputError, build_scenario, load_scenario
from coopreg_ros import simulate as run
from coopreg_ros.model.graph import hops
from coopreg_ros.scenario.dump import resolved_text

CLEAN = """\
rate: 100.0
exosystem:
  S: [[0.0, 1.0], [-2.0, 0.0]]
  F: [[0.0, -2.0]]
agents:
  one:
    neighbors: [exosystem]
    plant: {A: [[-0.001]], B: [[1.0]], C: [[1.0]]}
  two:
    neighbors: [one]
    plant: {A: [[-0.001]], B: [[1.0]], C: [[1.0]]}
    controller: {R: [[2.0]]}
"""
S = "[[0.0, 1.0], [-2.0, 0.0]]"
PLANT = "{A: [[-0.001]], B: [[1.0]], C: [[1.0]]}"


def load(content):
    Path("fleet.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario("fleet.yaml")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("0.001", "1e-3").replace("100.0", "1E2"),
        CLEAN.replace(".0,", ",").replace(".0]", "]"),
        *(
            CLEAN.replace(S, text)
            for text in (
                "[0 1; -2 0]",
                '"[0 1; -2 0]"',
                "[0, 1; -2, 0]",
                "[0,1;-2,0;]",
                "[[0 1], [-2 0]]",
                "'[[0, 1], [-2, 0]]'",
                "|\n    0 1\n    -2 0",
                "\n    - [0, 1]\n    - [-2, 0]",
                "\u201c[0 1; -2 0]\u201d",
            )
        ),
        CLEAN.replace("[[1.0]]", "1").replace("[[2.0]]", "2"),
        CLEAN.replace("[[0.0, -2.0]]", "[0, -2]"),
        CLEAN.replace("neighbors", "neighbours").replace("[one]", "one"),
        CLEAN.replace("-", "\u2212").replace(", ", ",\xa0"),
        CLEAN.replace(PLANT, "&p " + PLANT.replace(" ", "  "), 1).replace(PLANT, "*p"),
        CLEAN.replace(PLANT, "&p " + PLANT.replace(" ", "  "), 1).replace(PLANT, "{<<: *p, B: 1}"),
        CLEAN.replace("\n", "\r\n"),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        f"# Größe in µm\n{CLEAN}".encode("latin-1"),
    ],
    ids=lambda _: "",
)
def test_variant_reads_like_the_clean_file(content):
    assert resolved_text(load(content)) == resolved_text(load(CLEAN))
    assert load(content).exosystem.S.tolist() == [[0, 1], [-2, 0]]


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("rate", "rat", 1, "unknown key 'rat'. Did you mean 'rate'"),
        ("rate: 100.0", "rate: 1\nrate: 2", 2, "'rate' is repeated"),
        ("[one]", "[one]\n    neighbours: [one]", 11, "repeated"),
        ("rate: 100.0", "version: 2\nnew: 1", 1, "version"),
        ("100.0", "0", 1, "at least 0.001"),
        ("100.0", "1,5", 1, "decimals with a point"),
        ("100.0", "true", 1, "expected a number"),
        ("rate: 100.0", "duration: 1e12", 1, "limit of 100,000,000 steps"),
        ("rate: 100.0", "seed: 1.5", 1, "whole number"),
        (S, "[[0, 1], [-2]]", 3, "ragged"),
        (S, "[0 1; -2]", 3, "ragged"),
        (S, "[0, 1, -2, 0]", 3, "must be square"),
        (S, "[[0, .nan], [-2, 0]]", 3, "finite"),
        (S, "[0 1e999; -2 0]", 3, "limit"),
        (S, "[]", 3, "empty"),
        (S, "\"__import__('os').mkdir('ran')\"", 3, "expected a number"),
        (S, "!!python/object/apply:os.mkdir [ran]", 3, "not allowed"),
        (S, "[" * 5000, 3, "nest"),
        (S, "&s [*s]", 3, "anchor"),
        (S, str(np.zeros((51, 51)).tolist()), 3, "limit of 50x50"),
        ("[[0.0, -2.0]]", "[1, 2, 3]", 4, "must have 2 columns"),
        ("  F:", "\tF:", 4, "tabs"),
        ("  F:", "```\n  F:", 4, "Remove Markdown"),
        ("B: [[1.0]]", "B: [[1], [2]]", 8, "agent 'one': plant.B must have 1 rows, but is 2x1"),
        ("B: [[1.0]], ", "", 8, "plant.B is missing"),
        ("[one]", "[onne]", 10, "unknown neighbor 'onne'. Did you mean 'one'"),
        ("[one]", "[two]", 10, "self-loop"),
        ("[one]", "[one, one]", 10, "twice"),
        ("[[2.0]]", "0", 12, "positive definite"),
        ("R: [[2.0]]", "Q: [1, -1, 1]", 12, "positive semidefinite"),
        ("R: [[2.0]]", "R: 1, poles: [-1]", 12, "exclude each other"),
        ("R: [[2.0]]", "poles: [-1+2j, -1, -2]", 12, "conjugate"),
        ("R: [[2.0]]", "K1: 1", 12, "does not apply"),
        ("controller: {R: [[2.0]]}", "x0: {uniform: [2, 1]}", 12, "low at most high"),
        ("rate: 100.0", "network: {outages: [{from: two, to: one}]}", 1, "no such link"),
        ("rate: 100.0", "graph: {type: ring, size: 1e9}", 1, "at most 100000"),
        *(("  two:", f"  {name}:", 9, "ROS forbids") for name in ("2nd", "a-b", "a__b", "é")),
        ("  two:", "  stop:", 9, "reserved"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_error_names_file_line_and_cause(old, new, line, cause):
    with pytest.raises(InputError) as error:
        load(CLEAN.replace(old, new, 1))
    assert str(error.value).startswith(f"fleet.yaml:{line}: ")
    assert cause in str(error.value)
    assert not Path("ran").exists()


def test_oversized_files_are_refused():
    levels = [f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 10)}]" for i in range(12)]
    with pytest.raises(InputError, match="aliases expanded"):
        load("\n".join(["a0: &a0 1", *levels]))
    with pytest.raises(InputError, match="32 MiB"):
        load(CLEAN + "#" * 2**25)


@pytest.mark.parametrize("name", SHIPPED)
def test_damaged_files_never_raise_anything_else(name):
    text, random, refused = (ROOT / f"config/{name}.yaml").read_text(), np.random.default_rng(0), 0
    junk = ["", "[", "]", "{}", "[]", ": ", "~", "-", "x", "1 2", "[[1]]", "\n", ",", "{a: 1}", "*"]
    for _ in range(150):
        at, cut = random.integers(len(text)), random.integers(6)
        try:
            load(text[:at] + random.choice(junk) + text[at + cut :])
        except InputError:
            refused += 1
    assert refused > 30


@pytest.mark.parametrize("name", SHIPPED)
def test_resolved_scenario_runs_exactly_like_its_source(name):
    scenario = load_scenario(name)
    first, second = (run(each, duration=1) for each in (scenario, load(resolved_text(scenario))))
    assert all((first.u[agent] == second.u[agent]).all() for agent in first.u)


def test_adjacency_matrix_in_both_forms():
    expected = {"agent1": ["exosystem"], "agent2": ["agent1", "agent3"], "agent3": ["agent2"]}
    for graph in (
        {"adjacency": "[0 0 0; 1 0 1; 0 1 0]", "informed": ["agent1"]},
        {"adjacency": "[0 0 0; 1 0 1; 0 1 0]", "informed": 1},
        {"adjacency": "[0 0 0 0; 1 0 0 0; 0 1 0 1; 0 0 1 0]"},
    ):
        assert build_scenario(**paper(graph=graph)).graph == expected


@pytest.mark.parametrize("shape", ["chain", "ring", "tree", "random"])
@pytest.mark.parametrize("size", [2, 3, 4, 30])
def test_generated_graphs_meet_assumptions_1_and_6(shape, size):
    keys = {"type": shape, "size": size, "informed": 2, "undirected": True}
    graph = build_scenario(**paper(graph=keys)).graph
    assert len(hops(graph)) == size + 1
    for name, senders in list(graph.items())[2:]:
        assert name not in senders
        assert all(name in graph[other] or graph[other] == ["exosystem"] for other in senders)


def test_agent_overrides_defaults_of_another_controller():
    keys = paper()
    keys["agents"]["agent2"] |= {"controller": {"type": "feedforward"}, "uncertainty": None}
    keys["agents"]["agent3"]["controller"] = {"poles": [-3, -3, -3, -3]}
    assert simulate(keys).unsettled == []
