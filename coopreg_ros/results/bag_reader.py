"""Find the fleet in a bag from its topics alone, and turn it back into a trace."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from coopreg_ros.errors import InputError
from coopreg_ros.model.base import EXOSYSTEM, NANOSECONDS
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.model.topic_names import BODY, SIGNALS, V_TOPIC
from coopreg_ros.results.bag_files import BagFiles, natural
from coopreg_ros.results.failure_causes import Causes
from coopreg_ros.results.output_files import STORED_SCENARIO
from coopreg_ros.results.row_assembler import Assembler, topic_columns
from coopreg_ros.results.row_collector import REPORT_ROWS, Collector
from coopreg_ros.results.row_layout import Layout, Shape
from coopreg_ros.results.trace import Trace
from coopreg_ros.robots import MOBILE
from coopreg_ros.scenario.load import load_scenario

_VECTOR, _DIAGNOSTICS = "sensor_msgs/msg/JointState", "diagnostic_msgs/msg/DiagnosticArray"
_AGENT_TOPIC = re.compile(f"(.*)/([^/]+)/({'|'.join(SIGNALS.values())})")
_WAIT = 5 * NANOSECONDS  # A recorder can fall further behind on one topic than a live monitor.
_SURVEYED = 50  # messages a topic


def read_bag(bag: Path, csv: Path | None, fleet: str | None = None) -> tuple[Trace, list[str]]:
    """Return the trace of the fleet in this namespace, or of the only one, and notes on the bag.

    The CSV is written on the way.
    """
    with TemporaryDirectory() as scratch:
        files = BagFiles(bag, Path(scratch))
        fleet, causes = _only_fleet(files, bag) if fleet is None else fleet, Causes()
        layout, period, present = _survey(files, bag, fleet, causes)
        columns = topic_columns(layout, fleet=fleet)
        columns = {topic: span for topic, span in columns.items() if topic[len(fleet) :] in present}
        with closing(Collector(layout, csv, REPORT_ROWS, gaps=True)) as collector:
            assembler = Assembler(columns, layout.width, period, collector.add, _WAIT)
            for topic, message in _decoded(files, set(columns), None):
                assembler.add(topic, _stamp(message), message.position)
            assembler.flush()
    notes = (
        [f"{bag} was not closed. It is read as far as it was written."] if files.repaired else []
    )
    if files.unreadable:
        notes.append(f"{files.unreadable} messages could not be decoded, and are left out.")
    trace = collector.trace(bag.resolve().name)
    trace.causes = causes.sentences()
    return trace, notes


def _only_fleet(files: BagFiles, bag: Path) -> str:
    """Return the namespace of the bag's fleet. Of several, one without a namespace is meant."""
    matches = (_AGENT_TOPIC.fullmatch(t) for t, kind in files.topics.items() if kind == _VECTOR)
    fleets = {match[1] for match in matches if match and match[3] in ("error", "estimate")}
    if len(fleets) > 1 and "" not in fleets:
        raise InputError(
            f"{bag}: holds the fleets {', '.join(sorted(fleets))}. Choose one with --namespace."
        )
    return min(fleets, default="")


def _stamp(message: Any) -> int:
    return message.header.stamp.sec * NANOSECONDS + message.header.stamp.nanosec


def _decoded(files: BagFiles, topics: set[str], most: int | None) -> Iterator[tuple[str, Any]]:
    types = get_typestore(Stores.ROS2_JAZZY)
    counts: Counter[str] = Counter()
    for topic, data in files.messages(lambda topic, kind: topic in topics and kind == _kind(topic)):
        counts[topic] += 1
        if most is None or counts[topic] <= most or topic == "/diagnostics":
            # rclpy's serialize_message, with which some recorders write, leaves spare bytes.
            for end in range(len(data), max(len(data) - 40, 4), -4):
                with suppress(SerdeError):
                    yield topic, types.deserialize_cdr(data[:end], _kind(topic))
                    break
            else:
                files.unreadable += most is None


def _kind(topic: str) -> str:
    return _DIAGNOSTICS if topic == "/diagnostics" else _VECTOR


def _survey(files: BagFiles, bag: Path, fleet: str, causes: Causes) -> tuple[Layout, int, set[str]]:
    """Return the fleet's layout, its period in ns, and its heard topics without its namespace."""
    matches = map(_AGENT_TOPIC.fullmatch, files.topics)
    candidates = {match[0] for match in matches if match and match[1] == fleet} | {"/diagnostics"}
    firsts: dict[str, list[Any]] = defaultdict(list)
    graph: dict[str, list[str]] = {}
    for topic, message in _decoded(files, candidates, _SURVEYED):
        if topic == "/diagnostics":
            own = [each for each in message.status if each.name.rsplit("/", 2)[0] == fleet]
            graph |= _senders(own)
            for status in own:
                causes.add(status.name, int(status.level), status.message)
        elif len(message.position):
            firsts[topic[len(fleet) :]].append(message)
    sizes = {
        topic: Counter(len(m.position) for m in each).most_common(1)[0][0]
        for topic, each in firsts.items()
    }
    # Other robots have topics called state or output too, so those alone make no agent.
    names = {topic.split("/")[1] for topic in sizes if topic.endswith(("/error", "/estimate"))}
    if not names:
        held = [f"  {topic}  {kind}" for topic, kind in sorted(files.topics.items())]
        raise InputError(
            f"{bag}: {'it is cut short, and ' * files.repaired}no fleet is in this bag, as "
            "it has no JointState on any /NAME/error or "
            "/NAME/estimate. It holds:\n" + ("\n".join(held) or "  no topics")
        )
    scenario = _stored(files.folder)
    stored = scenario.graph if scenario else {}
    shapes = {}
    for name in dict.fromkeys(
        [*(name for name in stored if name in names), *sorted(names, key=natural)]
    ):
        n, m, p, y = (
            sizes.get(f"/{name}/{topic}", 0) for topic in ("state", "input", "error", "output")
        )
        mobile = n > 1 and any(
            firsts[f"/{name}/state"][0].name == b.labels for b in MOBILE.values()
        )
        body = f"/{name}/body" in sizes and firsts[f"/{name}/body"][0].name == BODY
        shapes[name] = Shape(n, m, p or y or 1, mobile, len(BODY) * body)
    q = sizes.get(V_TOPIC) or max(sizes.get(f"/{name}/estimate", 0) for name in names)
    # Controllers and the exosystem publish on the grid, which a robot's sensors need not.
    gridded = [
        t for t in sizes if t == V_TOPIC or t.endswith(("/input", "/estimate", "/gain"))
    ] or sizes
    gaps = Counter(_stamp(b) - _stamp(a) for topic in gridded for a, b in pairwise(firsts[topic]))
    period = next((gap for gap, _ in gaps.most_common() if gap > 0), NANOSECONDS // 100)
    layout = Layout(shapes, q, graph | stored)
    if scenario:
        layout.world, layout.steered = scenario.world, scenario.exosystem.steered
    return layout, period, set(sizes)


def _senders(statuses: list[Any]) -> dict[str, list[str]]:
    """Return whom the controllers say that they hear."""
    return {
        status.hardware_id: [
            pair.value.rpartition("/")[0].rpartition("/")[2]
            for pair in status.values
            if re.fullmatch(r"reference|neighbor_\d+", pair.key)
        ]
        for status in statuses
        if status.name.endswith(f"/{status.hardware_id}/controller")
        and status.hardware_id != EXOSYSTEM
    }


def _stored(folder: Path) -> Scenario | None:
    """Return the scenario beside the bag, for the graph, the agents' order and the world."""
    with suppress(InputError):
        return load_scenario(folder / STORED_SCENARIO)
    return None
