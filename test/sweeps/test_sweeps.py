"""Sweeps, against single runs."""

import csv
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from own_observer import Consensus
from support import COOPREG, Process, coopreg, paper, quick_fleet, shipped, simulate, write

from coopreg_ros import InputError, build_scenario, plot, sweep

METRICS = ("settling_time", "peak_error", "steady_error", "peak_input")


def rows_of(file):
    with open(file, newline="") as stream:
        return list(csv.DictReader(stream))


def with_values(keys, row):
    """Return the keys of a row's single run."""
    keys = {key: dict(value) if isinstance(value, dict) else value for key, value in keys.items()}
    for key in list(row)[: list(row).index("seed") + 1]:
        section, _, name = key.rpartition(".")
        (keys.setdefault(section, {}) if section else keys)[name] = row[key]
    return keys


CASES = {
    "faults": (
        paper({"noise": 0.001}, rate=25, duration=25),
        {"network.loss": [0, 0.4], "network.delay": [0, 0.1]},
    ),
    "v0 and rate": (
        quick_fleet(
            exosystem=paper()["exosystem"]
            | {"v0": {"uniform": [-2, 2]}, "changes": [{"at": 1, "v": [1, 1]}]},
            duration=10,
        ),
        {"rate": [20, 30]},
    ),
    "sizes and laws": (
        quick_fleet(duration=10, rate=20),
        {"graph.size": [2, 4], "observer.type": ["state", Consensus]},
    ),
    "robots": (shipped("swap", duration=3, network={"loss": 0.3}), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_every_row_equals_the_single_run_with_its_seed(case):
    keys, vary = CASES[case]
    rows = sweep(build_scenario(**keys), vary, seeds=5 if len(vary) < 2 else 3)
    assert [row["seed"] for row in rows[:3]] == [0, 1, 2]
    for row in rows:
        trace = simulate(with_values(keys, row))
        assert row["settled"] == (not trace.unsettled)
        for key in METRICS[bool(trace.unsettled) :]:
            worst = max(getattr(each, key) for each in trace.metrics.values())
            assert row[key] == pytest.approx(worst, rel=1e-9, abs=1e-11)


def test_a_run_that_diverges_or_is_unsolvable_is_a_row_and_spoils_no_other():
    keys = paper(rate=25, duration=30)
    vary = {"defaults.plant.B": [[0, 2], [0, 0]], "defaults.uncertainty.B": [[0, 0], [0, -5]]}
    rows = sweep(build_scenario(**keys), vary, seeds=8, executor=ThreadPoolExecutor(1))
    assert [row["settled"] for row in rows] == [True] * 8 + [False] * 24
    assert "diverged at t = " in rows[8]["reason"]
    assert "Assumption 3" in rows[16]["reason"]
    assert rows[0]["peak_error"] == pytest.approx(
        max(m.peak_error for m in simulate(keys).metrics.values())
    )
    assert set(plot(rows)) == {"spread", "map"}


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({"network.los": [0]}, "Did you mean 'loss'"),
        ({"network.loss": [0, 2]}, "network.loss=2: .*at most 1"),
        ({"rate.high": [1]}, "rate.high cannot be varied"),
        ({"rate": 10}, "over a list of values"),
        ({"seed": [1]}, "number of seeds"),
    ],
)
def test_a_mistake_is_refused_before_the_first_run(vary, cause):
    with pytest.raises(InputError, match=cause):
        sweep(build_scenario(**paper()), vary)


@pytest.mark.long
def test_the_command_gives_the_same_rows_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    common = (
        "sweep",
        write(paper(rate=25, duration=20)),
        "--vary",
        "network.loss=0,0.3",
        "--vary",
        "exosystem.v0=[1,0],[0, 2]",
        "--seeds",
        3,
    )
    output = coopreg(*common, "--csv", "local.csv", "--out", "out").stdout
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster:
        coopreg(*common, "--csv", "dask.csv", "--scheduler", cluster.scheduler_address)
    rows = rows_of("local.csv")
    assert rows == rows_of("dask.csv")
    assert list(rows[0]) == ["network.loss", "exosystem.v0", "seed", "settled", *METRICS, "reason"]
    assert (len(rows), rows[-1]["exosystem.v0"]) == (12, "[0, 2]")
    assert f"{sum(row['settled'] == 'true' for row in rows)} of 12 runs settled" in output
    assert Path("out/report.html").read_text().count("<img") == 2


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_keeps_its_rows_and_leaves_no_worker(number):
    process = Process([*COOPREG, "sweep", "paper_example", "--seeds", 100_000, "--csv", "a.csv"])
    deadline = time.monotonic() + 60
    while not (Path("a.csv").exists() and rows_of("a.csv")):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    workers = process.children
    process.signal(number)
    assert process.wait(10) == (1 if number == signal.SIGINT else -9)
    assert rows_of("a.csv")[0]["settled"] == "true"
    assert (
        number == signal.SIGKILL
        or f"{len(rows_of('a.csv'))} of 100000 runs are kept" in process.output
    )
    assert all(each.status() == "zombie" for each in psutil.wait_procs(workers, 3)[1])
