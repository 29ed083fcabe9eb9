"""Find the fleet in a bag from its topics alone, and turn it back into a trace."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import EXOSYSTEM, NANOSECONDS
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.model.topic_names import APPLIED, BODY, SIGNALS, V_TOPIC
from coopreg_ros.results.applied_inputs import AppliedInputs
from coopreg_ros.results.bag_files import BagFiles, natural
from coopreg_ros.results.failure_causes import Causes
from coopreg_ros.results.output_files import STORED_SCENARIO
from coopreg_ros.results.row_assembler import Assembler, topic_columns
from coopreg_ros.results.row_collector import REPORT_ROWS, Collector
from coopreg_ros.results.row_layout import Layout, Shape, shape_of
from coopreg_ros.results.trace import Trace
from coopreg_ros.robots import MOBILE
from coopreg_ros.scenario.load import load_scenario

_VECTOR = "sensor_msgs/msg/JointState"
_DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
_APPLIED = APPLIED.encode() + b"\0"  # that frame_id, as it is serialised
_AGENT_TOPIC = re.compile(f"(?P<fleet>.*)/[^/]+/(?P<signal>{'|'.join(SIGNALS.values())})")
_WAIT = 5 * NANOSECONDS  # A recorder can fall further behind on one topic than a live monitor.
_INSPECTED = 50  # messages a topic, from which the sizes and the period are found
_FALLBACK_PERIOD = NANOSECONDS // 100  # for a bag in which no stamp advances
_CDR_HEAD = 4  # bytes
_SPARE_BYTES = range(0, 40, 4)  # lengths of trailing padding that are tried


class _Contents(NamedTuple):
    """What a bag holds of one fleet."""

    layout: Layout
    period: int  # ns
    topics: set[str]  # those with messages, without the fleet's namespace


def read_bag(bag: Path, csv: Path | None, fleet: str | None = None) -> tuple[Trace, list[str]]:
    """Return the trace of the fleet in this namespace, or of the only one, and notes on the bag.

    The CSV is written on the way.
    """
    with TemporaryDirectory() as scratch:
        files = BagFiles(bag, Path(scratch))
        if fleet is None:
            fleet = _only_fleet(files, bag)
        causes = Causes()
        layout, period, present = _inspect(files, bag, fleet, causes)
        columns = topic_columns(layout, fleet=fleet)
        columns = {topic: span for topic, span in columns.items() if topic[len(fleet) :] in present}
        with closing(Collector(layout, csv, REPORT_ROWS, gaps=True)) as collector:
            applied = AppliedInputs(layout, columns, period, fleet)
            assembler = Assembler(applied.columns, layout.width, period, collector.add, _WAIT)
            for topic, message in _decoded(files, set(columns), None):
                stamp = _stamp(message)
                values = applied.values(topic, stamp, message.position, message.effort)
                assembler.add(topic, stamp, values)
            assembler.flush()
    notes = []
    if files.repaired:
        notes.append(f"{bag} was not closed. It is read as far as it was written.")
    if files.unreadable:
        notes.append(f"{files.unreadable} messages could not be decoded, and are left out.")
    trace = collector.trace(bag.resolve().name)
    trace.causes = causes.sentences()
    return trace, notes


def _only_fleet(files: BagFiles, bag: Path) -> str:
    """Return the namespace of the bag's fleet. Of several, one without a namespace is meant."""
    matches = (_AGENT_TOPIC.fullmatch(t) for t, kind in files.topics.items() if kind == _VECTOR)
    fleets = {m["fleet"] for m in matches if m and m["signal"] in ("error", "estimate")}
    if len(fleets) > 1 and "" not in fleets:
        raise InputError(
            f"{bag}: holds the fleets {', '.join(sorted(fleets))}. Choose one with --namespace."
        )
    return min(fleets, default="")


def _stamp(message: Any) -> int:
    return message.header.stamp.sec * NANOSECONDS + message.header.stamp.nanosec


def _decoded(files: BagFiles, topics: set[str], most: int | None) -> Iterator[tuple[str, Any]]:
    """Yield the messages of these topics: up to ``most`` of each, but all diagnostics.

    The first that says that an input was limited is yielded too, however late it comes.
    """
    types = get_typestore(Stores.ROS2_JAZZY)
    counts: Counter[str] = Counter()
    limited: set[str] = set()
    for topic, data in files.messages(lambda topic, kind: topic in topics and kind == _kind(topic)):
        counts[topic] += 1
        wanted = most is None or counts[topic] <= most or topic == "/diagnostics"
        if not wanted and topic not in limited and _APPLIED in bytes(data):
            limited.add(topic)
            wanted = True
        if wanted:
            # rclpy's serialize_message, with which some recorders write, leaves spare bytes.
            for end in [len(data) - n for n in _SPARE_BYTES if len(data) - n > _CDR_HEAD]:
                with suppress(SerdeError):
                    yield topic, types.deserialize_cdr(data[:end], _kind(topic))
                    break
            else:
                if most is None:  # Only the full pass counts, so that none is counted twice.
                    files.unreadable += 1


def _kind(topic: str) -> str:
    return _DIAGNOSTICS if topic == "/diagnostics" else _VECTOR


def _inspect(files: BagFiles, bag: Path, fleet: str, causes: Causes) -> _Contents:
    """Find a fleet's agents, sizes and period, and add its diagnostics to ``causes``."""
    firsts, graph = _first_messages(files, fleet, causes)
    sizes = {topic: _usual_size(messages) for topic, messages in firsts.items()}
    # Other robots have topics called state or output too, so those alone make no agent.
    names = {topic.split("/")[1] for topic in sizes if topic.endswith(("/error", "/estimate"))}
    if not names:
        raise _no_fleet_error(files, bag)
    scenario = _stored(files.folder)
    stored_graph = scenario.graph if scenario else {}
    in_order = [name for name in stored_graph if name in names] + sorted(names, key=natural)
    shapes = {name: _shape(name, firsts, sizes) for name in dict.fromkeys(in_order)}
    for name, agent in scenario.agents.items() if scenario else ():
        if name in shapes and shapes[name].m:  # An effort may also come from a hold alone.
            shapes[name] = shapes[name]._replace(limited=shape_of(agent).limited)
    q = sizes.get(V_TOPIC) or max(sizes.get(f"/{name}/estimate", 0) for name in names)
    layout = Layout(shapes, q, graph | stored_graph)
    if scenario:
        layout.world = scenario.world
        layout.steered = scenario.exosystem.steered
        layout.scenario = scenario if len(scenario.exosystem.S) == q else None
    return _Contents(layout, _period(firsts), set(sizes))


def _first_messages(
    files: BagFiles, fleet: str, causes: Causes
) -> tuple[dict[str, list[Any]], dict[str, list[str]]]:
    """Return the first messages by topic within the fleet, and the graph from the diagnostics."""
    matches = map(_AGENT_TOPIC.fullmatch, files.topics)
    candidates = {m.string for m in matches if m and m["fleet"] == fleet} | {"/diagnostics"}
    firsts: dict[str, list[Any]] = defaultdict(list)
    graph: dict[str, list[str]] = {}
    for topic, message in _decoded(files, candidates, _INSPECTED):
        if topic == "/diagnostics":
            own = [each for each in message.status if each.name.rsplit("/", 2)[0] == fleet]
            graph |= _senders(own)
            for status in own:
                causes.add(status.name, int(status.level), status.message)
        elif len(message.position):
            firsts[topic[len(fleet) :]].append(message)
    return firsts, graph


def _usual_size(messages: list[Any]) -> int:
    ((size, _),) = Counter(len(message.position) for message in messages).most_common(1)
    return size


def _no_fleet_error(files: BagFiles, bag: Path) -> InputError:
    held = [f"  {topic}  {kind}" for topic, kind in sorted(files.topics.items())]
    cut_short = "it is cut short, and " if files.repaired else ""
    return InputError(
        f"{bag}: {cut_short}no fleet is in this bag, as it has no JointState on any /NAME/error or "
        "/NAME/estimate. It holds:\n" + ("\n".join(held) or "  no topics")
    )


def _shape(name: str, firsts: dict[str, list[Any]], sizes: dict[str, int]) -> Shape:
    """Return an agent's shape. The labels of its state show whether it is a mobile robot."""

    def size(topic: str) -> int:
        return sizes.get(f"/{name}/{topic}", 0)

    def labels(topic: str) -> list[str]:
        return firsts[f"/{name}/{topic}"][0].name

    measured = (m for key in "exy" for m in firsts.get(f"/{name}/{SIGNALS[key]}", ()))
    has_effort = any(len(message.effort) == size("input") for message in measured)
    mobile = size("state") > 1 and any(labels("state") == b.labels for b in MOBILE.values())
    has_body = size("body") and labels("body") == BODY
    return Shape(
        n=size("state"),
        m=size("input"),
        p=size("error") or size("output") or 1,
        mobile=mobile,
        body=len(BODY) if has_body else 0,
        limited=size("input") > 0 and (mobile or has_effort),
    )


def _period(firsts: dict[str, list[Any]]) -> int:
    """Return the commonest step between stamps, in ns."""
    # Controllers and the exosystem publish on the grid, which a robot's sensors need not.
    on_grid = [t for t in firsts if t == V_TOPIC or t.endswith(("/input", "/estimate", "/gain"))]
    steps = Counter(
        _stamp(later) - _stamp(earlier)
        for topic in on_grid or firsts
        for earlier, later in pairwise(firsts[topic])
    )
    return next((step for step, _ in steps.most_common() if step > 0), _FALLBACK_PERIOD)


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
