"""Run the examples in the README and the docs, and keep their tables whole."""

import re
import shlex
import sys
from dataclasses import fields
from pathlib import Path

import pytest
import yaml
from support import ROOT, Process, add_to_path, coopreg, install, quick_fleet, write

from coopreg_ros.model import linear_systems, path_and_world, settings
from coopreg_ros.scenario import graphs, load, network

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL)


def run_line(words):
    """Run a documented command, shortened. Those of make and ros2 must name what exists."""
    if words[0] == "coopreg":
        unplugged = words[1] == "run" and "real" in words  # so it measures nothing, and fails
        coopreg(
            *words[1:], *(["--duration", 1] if words[1] == "run" else []), status=int(unplugged)
        )
    elif words[0] == "make":
        assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
    elif words[:3] == ["ros2", "launch", "coopreg_ros"]:
        assert (ROOT / "launch" / words[3]).exists()
        for word in words[4:]:
            assert (
                f'"{word.split(":=")[0]}"'
                in (ROOT / "coopreg_ros/deploy/launch_actions.py").read_text()
            )


@pytest.mark.ros
@pytest.mark.example
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
@pytest.mark.long
def test_examples_run(page, monkeypatch):
    if "--record" in page.read_text():
        pytest.importorskip("rosbags")
    for language, text in blocks(page):
        if source := re.match(r"# (\w+/\w+\.(py|toml))\n", text):
            Path(source[1]).parent.mkdir(exist_ok=True)
            Path(source[1]).write_text(text)
        elif text.startswith("pip install -e "):
            add_to_path(monkeypatch, install(text.split()[-1], "installed"))
        elif language == "yaml":
            # A block that starts with a file name is that file; any other changes a small fleet.
            named = re.match(r"# (\w+\.yaml)\n", text)
            if named:
                Path(named[1]).write_text(text)
            scenario = (
                named[1] if named else write(quick_fleet(**yaml.safe_load(text)), "part.yaml")
            )
            assert "Every agent settled" in coopreg("simulate", scenario).stdout, text
        elif language == "python":
            for module in re.findall(r"^import (control|networkx)", text, re.MULTILINE):
                pytest.importorskip(module)
            process = Process([sys.executable, "-c", text])
            assert process.wait() == 0, process.output
        elif language == "sh":
            for line in text.replace("\\\n", "").splitlines():
                run_line(shlex.split(line, comments=True) or [""])


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
                assert anchor in slugs, (page, name, anchor)


def test_every_scenario_key_is_in_the_reference():
    classes = [
        each
        for module in (settings, path_and_world, linear_systems)
        for each in vars(module).values()
        if hasattr(each, "__dataclass_fields__")
        and each not in (settings.Rule, path_and_world.OccupancyMap)
    ]
    keys = {field.name for each in classes for field in fields(each)}
    keys |= {*load.ROOT_KEYS, *load.AGENT_KEYS, *graphs.GRAPH_KEYS, *network.NETWORK_KEYS}
    text = "".join(
        (ROOT / f"docs/{name}.md").read_text()
        for name in (
            "scenario",
            "formations",
            "collision_avoidance",
            "drones",
            "robots",
            "imperfect_machines",
        )
    )
    assert keys - set(re.findall(r"`(\w+)`", text)) == {"steered"}  # which only nodes are told


@pytest.mark.ros
@pytest.mark.parametrize("node", ["exosystem", "plant", "robot", "controller"])
def test_every_parameter_is_in_its_nodes_section(node):
    from coopreg_ros.nodes.composed_process import NODES

    sections = (ROOT / "docs/nodes.md").read_text().split("\n## ")
    page = sections[1] + next(each for each in sections if each.startswith(f"{node}\n"))
    for name in NODES[node].PARAMETERS:
        assert f"`{name}`" in page or f"`{name.split('.')[0]}.*`" in page
