"""Scenarios and processes for the tests."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml

import coopreg_ros

ROOT = Path(__file__).resolve().parents[1]
SHIPPED = sorted(path.stem for path in (ROOT / "config").glob("*.yaml"))
COOPREG = [sys.executable, "-m", "coopreg_ros"]


def shipped(name, **changes):
    """Return a shipped scenario's keys with top-level ones replaced, or dropped by None."""
    keys = yaml.safe_load((ROOT / "config" / f"{name}.yaml").read_text()) | changes
    return {key: value for key, value in keys.items() if value is not None}


def paper(defaults=(), **changes):
    """Return the paper's example; a ``graph`` replaces its agents."""
    keys = shipped("paper_example", **({"agents": None} if "graph" in changes else {}) | changes)
    keys["defaults"].update(defaults)
    return keys


def lone(plant, exosystem=None, rate=100, **agent):
    """Return one informed agent, named cart."""
    return {
        "rate": rate,
        "exosystem": exosystem or paper()["exosystem"],
        "agents": {"cart": {"neighbors": ["exosystem"], "plant": plant, **agent}},
    }


def simulate(keys, **options):
    return coopreg_ros.simulate(coopreg_ros.build_scenario(**keys), **options)


def check(keys):
    return coopreg_ros.check(coopreg_ros.build_scenario(**keys))


def graded_seeds(quick, total):
    """Return so many seeds as parameters, of which all but the first few are long tests."""
    return [pytest.param(s, marks=[pytest.mark.long] * (s >= quick)) for s in range(total)]


def final_error(trace):
    """Return the largest |e| of any agent in the last second."""
    return max(np.abs(e[trace.t >= trace.t[-1] - 1]).max() for e in trace.e.values())


def write(keys, name="fleet.yaml"):
    Path(name).write_text(yaml.safe_dump(keys, sort_keys=False))
    return name


def read_csv(path):
    """Return the columns by heading."""
    headings = Path(path).read_text().split("\n", 1)[0].split(",")
    return dict(zip(headings, np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2).T, strict=True))


def csv_error(path, rows=1):
    """Return the largest |e| in a CSV's last rows."""
    return np.abs([values[-rows:] for key, values in read_csv(path).items() if ".e" in key]).max()


def coopreg(*arguments, status=0, **options):
    """Run the command to its end, and check how it ended."""
    result = subprocess.run(
        [*COOPREG, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stderr
    return result


def node_command(executable, *arguments):
    """Return what ``ros2 run coopreg_ros EXECUTABLE`` runs."""
    code = f"import sys; from coopreg_ros.nodes.mains import {executable}; sys.exit({executable}())"
    return [sys.executable, "-c", code, *arguments]


def export(scenario, *options):
    """Export a scenario, and return each node's command by AGENT/NODE."""
    commands = {}
    for line in coopreg("export", scenario, "--out", "exported", *options).stdout.splitlines():
        words = shlex.split(line)
        assert words[:3] == ["ros2", "run", "coopreg_ros"]
        namespace = next(word for word in words if word.startswith("__ns:=/"))[7:]
        commands[f"{namespace}/{words[3]}"] = node_command(*words[3:])
    return commands


class Process:
    """A child in a process group of its own, with its output in a file."""

    running = []

    def __init__(self, command, **options):
        descriptor, self._log = tempfile.mkstemp(suffix=".log", dir=Path.cwd())
        self.popen = subprocess.Popen(
            list(map(str, command)),
            stdout=descriptor,
            stderr=descriptor,
            start_new_session=True,
            **options,
        )
        os.close(descriptor)
        self.running.append(self)

    @property
    def output(self):
        return Path(self._log).read_text()

    @property
    def alive(self):
        return self.popen.poll() is None

    @property
    def children(self):
        return psutil.Process(self.popen.pid).children()

    def signal(self, number):
        self.popen.send_signal(number)

    def wait(self, timeout=60):
        status = self.popen.wait(timeout)
        assert "Traceback" not in self.output, self.output
        return status

    @classmethod
    def end_all(cls):
        processes, cls.running[:] = cls.running[:], []
        for process in processes:
            process.signal(signal.SIGCONT)
            process.signal(signal.SIGTERM)
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.popen.wait(10)
            with suppress(ProcessLookupError):
                os.killpg(process.popen.pid, signal.SIGKILL)
            process.popen.wait()
            print(process.popen.args, process.output, sep="\n")  # shown if the test failed


def start(*arguments, **options):
    """Start ``coopreg run`` with no end of its own, unless the arguments give one."""
    return Process([*COOPREG, "run", "--duration", "inf", *arguments], **options)


def quick_fleet(size=3, **changes):
    """Return a chain of masses that settles within a few seconds, on a busy computer too."""
    keys = {
        "rate": 50,
        "exosystem": paper()["exosystem"],
        "observer": {"initial_gain": 5, "decay_rate": 2},
        "graph": {"type": "chain", "size": size},
        "defaults": {
            "plant": {"A": "[0 1; 0 0]", "B": [0, 2], "C": [1, 0]},
            "controller": {"decay_rate": 1},
            "safety": {"timeout": 2},
        },
    }
    return keys | changes


def install(source, folder):
    """Install a package as pip does, from a copy, into a folder for PYTHONPATH."""
    copy = shutil.copytree(source, Path(folder) / "source")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
    subprocess.run([*pip, Path(folder) / "site", copy], check=True, timeout=200)
    return str(Path(folder).resolve() / "site")


def add_to_path(monkeypatch, site):
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", site, prepend=os.pathsep)


def assert_nodes_agree(scenario, duration, csv="nodes.csv"):
    """Compare a run of the nodes in lockstep with the simulator's, and make it if there is none."""
    if not Path(csv).exists():
        coopreg("run", scenario, "--lockstep", "--duration", duration, "--csv", csv)
    coopreg("simulate", scenario, "--duration", duration, "--csv", "sim.csv")
    nodes, sim = read_csv(csv), read_csv("sim.csv")
    assert list(nodes) == list(sim)
    np.testing.assert_allclose(list(nodes.values()), list(sim.values()), rtol=0, atol=1e-9)
