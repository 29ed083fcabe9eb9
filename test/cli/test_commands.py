"""The command line without ROS."""

import json
import re
import signal
import time
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from support import COOPREG, Process, coopreg, paper, read_csv, simulate, write

from coopreg_ros.cli import VERBS


@pytest.mark.long
@pytest.mark.parametrize("verb", VERBS)
def test_help_has_an_example(verb):
    assert f"example:\n  coopreg {verb} " in coopreg(verb, "--help").stdout


def test_check_prints_text_and_json():
    text = coopreg("check", "paper_example").stdout
    assert "P = [1.2739 -0.1623; -0.1623 0.8057]" in text
    assert "poles, continuous: -1, -1.2, -1.5, -2" in text
    assert json.loads(coopreg("check", "paper_example.yaml", "--json").stdout)["solvable"]


@pytest.mark.parametrize("verb", [["check"], ["simulate"], ["run"], ["export", "--out", "out"]])
def test_unsolvable_scenario_is_refused(verb):
    keys = paper()
    keys["agents"]["agent1"]["neighbors"] = []
    assert re.match(
        r"fleet.yaml:\d+: no agent is informed", coopreg(*verb, write(keys), status=2).stderr
    )
    assert not Path("out").exists()


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate paper_exampel", "Did you mean 'paper_example'"),
        ("simulate paper_example --duration nan", "duration must be"),
        ("simulate fleet.yaml --csv fleet.yaml", "Name a CSV file"),
        ("simulate fleet.yaml --out fleet.yaml/report", "cannot be written"),
        ("run paper_example --only agent9", "has no 'agent9'"),
        ("run paper_example --only ,", "names nothing"),
        ("run paper_example --record .", "never overwritten"),
        ("run formation --backend real --lockstep", "cannot go with real robots"),
    ],
)
def test_wrong_arguments_lose_nothing(arguments, cause):
    before = Path(write(paper())).read_text()
    assert cause in coopreg(*arguments.split(), status=2).stderr
    assert Path("fleet.yaml").read_text() == before


def test_export_keeps_an_edited_file():
    coopreg("export", "paper_example", "--out", "out")
    edited = Path("out/agent2.controller.yaml")
    for secret in ("uncertainty", "v0", "x0", "agent1", "agent4"):
        assert secret not in edited.read_text()
    edited.write_text("# mine")
    assert "--force" in coopreg("export", "paper_example", "--out", "out", status=2).stderr
    assert edited.read_text() == "# mine"


def test_csv_has_every_sample_at_full_precision():
    result = coopreg("simulate", "paper_example", "--duration", 3, "--csv", "new/a.csv")
    assert "has not settled" in result.stdout
    columns, trace = read_csv("new/a.csv"), simulate(paper(), duration=3)
    first = ["x0", "x1", "u0", "e0", "xi0", "xi1", "gain"]
    assert list(columns)[:10] == ["t", "v0", "v1", *(f"agent1.{key}" for key in first)]
    assert (columns["t"] == np.arange(301) / 100).all()
    assert (columns["agent4.u0"] == trace.u["agent4"][:, 0]).all()


@pytest.mark.long
def test_divergence_exits_with_1_and_keeps_the_samples():
    keys = paper({"uncertainty": {"B": [0, -4]}})
    assert (
        "diverged at t ="
        in coopreg("simulate", write(keys), "--csv", "a.csv", "--out", "out", status=1).stderr
    )
    assert 1 < read_csv("a.csv")["t"][-1] < 10
    assert "diverged" in Path("out/report.html").read_text()


def test_interrupt_keeps_whole_rows():
    process = Process([*COOPREG, "simulate", "paper_example", "--duration", 1e5, "--csv", "a.csv"])
    while process.alive and not (Path("a.csv").exists() and Path("a.csv").stat().st_size):
        time.sleep(0.05)
    process.signal(signal.SIGINT)
    assert process.wait() == 1
    assert f"Interrupted at t = {read_csv('a.csv')['t'][-1]:g} s" in process.output


@pytest.mark.long
def test_report_is_self_contained_and_keeps_text_as_text():
    name = "<script>alert(1)<&$x^$"
    coopreg("simulate", write(paper(), f"{name}.yaml"), "--duration", 20, "--out", "out")
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(Path("out/report.html").read_text())
    assert name in texts
    assert "script" not in dict(tags)
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    assert len(sources) == len(list(Path("out").glob("*.pdf"))) == 7
    assert all(source.startswith("data:image/png") for source in sources)
