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
from coopreg_ros.model.topics import TOPICS, V_TOPIC
from coopreg_ros.results.assembler import Assembler, topic_columns
from coopreg_ros.results.bag_files import BagFiles, natural
from coopreg_ros.results.collector import REPORT_ROWS, Collector
from coopreg_ros.results.layout import PLANE_LABELS, Layout, Shape
from coopreg_ros.results.outputs import STORED_SCENARIO
from coopreg_ros.results.trace import Trace
from coopreg_ros.scenario.load import load_scenario

_VECTOR, _DIAGNOSTICS = "sensor_msgs/msg/JointState", "diagnostic_msgs/msg/DiagnosticArray"
_AGENT_TOPIC = re.compile(f"/([^/]+)/({'|'.join(TOPICS.values())})")
_WAIT = 5 * NANOSECONDS  # A recorder can fall further behind on one topic than a live monitor.
_SURVEYED = 50  # messages a topic


def read_bag(bag: Path, csv: Path | None) -> tuple[Trace, list[str]]:
    """Return the trace, and notes on the bag. The CSV is written on the way."""
    with TemporaryDirectory() as scratch:
        files = BagFiles(bag, Path(scratch))
        layout, period, present = _survey(files, bag)
        columns = {topic: span for topic, span in topic_columns(layout).items() if topic in present}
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
    return collector.trace(bag.resolve().name), notes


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


def _survey(files: BagFiles, bag: Path) -> tuple[Layout, int, set[str]]:
    """Return the fleet's layout, its period in ns, and the topics that have messages."""
    candidates = {topic for topic in files.topics if _AGENT_TOPIC.fullmatch(topic)} | {
        "/diagnostics"
    }
    firsts: dict[str, list[Any]] = defaultdict(list)
    graph: dict[str, list[str]] = {}
    for topic, message in _decoded(files, candidates, _SURVEYED):
        if topic == "/diagnostics":
            graph |= _senders(message)
        elif len(message.position):
            firsts[topic].append(message)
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
    stored = _stored_graph(files.folder)
    shapes = {}
    for name in dict.fromkeys(
        [*(name for name in stored if name in names), *sorted(names, key=natural)]
    ):
        n, m, p, y = (
            sizes.get(f"/{name}/{topic}", 0) for topic in ("state", "input", "error", "output")
        )
        shapes[name] = Shape(
            n, m, p or y or 1, n == 2 and firsts[f"/{name}/state"][0].name == PLANE_LABELS
        )
    q = sizes.get(V_TOPIC) or max(sizes.get(f"/{name}/estimate", 0) for name in names)
    # Controllers and the exosystem publish on the grid, which a robot's sensors need not.
    gridded = [
        t for t in sizes if t == V_TOPIC or t.endswith(("/input", "/estimate", "/gain"))
    ] or sizes
    gaps = Counter(_stamp(b) - _stamp(a) for topic in gridded for a, b in pairwise(firsts[topic]))
    period = next((gap for gap, _ in gaps.most_common() if gap > 0), NANOSECONDS // 100)
    return Layout(shapes, q, graph | stored), period, set(sizes)


def _senders(diagnostics: Any) -> dict[str, list[str]]:
    """Return whom the controllers say that they hear."""
    return {
        status.hardware_id: [
            pair.value.strip("/").split("/")[0]
            for pair in status.values
            if re.fullmatch(r"reference|neighbor_\d+", pair.key)
        ]
        for status in diagnostics.status
        if status.name == f"/{status.hardware_id}/controller" and status.hardware_id != EXOSYSTEM
    }


def _stored_graph(folder: Path) -> dict[str, list[str]]:
    """Return the graph of a scenario beside the bag, which also gives the agents' order."""
    with suppress(InputError):
        return load_scenario(folder / STORED_SCENARIO).graph
    return {}
