"""What the nodes reported during a run, as the likely causes of one that has not settled."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from coopreg_ros.message_text import name_list

NO_SPEED_LIMIT = (
    "NO SPEED LIMIT: a wrong pose or a far goal can drive this robot at any speed. "
    "Set robot.max_linear"
)
NO_JOINT_LIMIT = (
    "NO SPEED LIMIT: a far goal can drive these joints at any speed. Set robot.max_speed"
)
HELD = (
    "HELD: its motion ({axis}) does not follow its commands. Look for its own emergency or "
    "protective stop, something in its way, or whatever else acts behind {topic}. If it is free "
    "and does not go on, {resume}"
)
STICKS = (
    "it stands away from its place, since the commands that it may be sent are too slow to move "
    "it. Look for something close by, or raise its speed limits"
)
_LASTING = 5  # reports, which come once a second
_MOST_CAUSES = 4
_MOST_NODES_NAMED = 3


class _Report(NamedTuple):
    number: int  # among its node's reports
    level: int
    text: str


class _Cause(NamedTuple):
    """The fields are in the order by which causes are ranked, the least first."""

    cleared: bool
    minus_level: int
    from_controller: bool  # A machine is nearer to the cause than the controller that waits for it.
    minus_count: int
    text: str
    node: str


def kind_of(problem: str) -> str:
    """Return a problem's text without its numbers, which change while the problem stays."""
    return re.sub(r"[\d.]+(e\S+)?", "", problem)


def by_kind(texts: Iterable[tuple[str, str]]) -> list[str]:
    """Group (agent, text) pairs into a sentence for each kind, with its first agent's numbers."""
    kinds: dict[str, dict[str, str]] = defaultdict(dict)
    for name, text in texts:
        kinds[kind_of(text.replace("-", ""))][name] = text
    sentences = []
    for each in kinds.values():
        first = next(iter(each.values()))
        same = [name for name, text in each.items() if text == first]
        others = [name for name, text in each.items() if text != first]
        likewise = f" Likewise {name_list(others)}." if others else ""
        sentences.append(f"{name_list(same)}: {first}.{likewise}")
    return sentences


class Causes:
    """Keeps the problems that stand at the end, and those that lasted a good part of the run."""

    def __init__(self) -> None:
        self._reports: Counter[str] = Counter()
        self._counts: Counter[tuple[str, str]] = Counter()
        self._newest: dict[tuple[str, str], _Report] = {}

    def add(self, node: str, level: int, message: str) -> None:
        """Take a node's diagnostic status. Level 0 is OK."""
        self._reports[node] += 1
        if not level:
            return
        for text in message.split("; "):
            if text not in (NO_SPEED_LIMIT, NO_JOINT_LIMIT):
                key = node, kind_of(text)
                self._counts[key] += 1
                self._newest[key] = _Report(self._reports[node], level, text)

    def sentences(self) -> list[str]:
        """Return the gravest few, each with the nodes that reported it."""
        found = []
        for (node, kind), (number, level, text) in self._newest.items():
            count = self._counts[node, kind]
            cleared = number != self._reports[node]
            lasted = count >= max(_LASTING, self._reports[node] / 10)
            if lasted or not cleared:
                from_controller = node.endswith("/controller")
                found.append(_Cause(cleared, -level, from_controller, -count, text, node))
        nodes = defaultdict(list)
        for cause in sorted(found):
            nodes[cause.text].append(cause.node)
        gravest = list(nodes.items())[:_MOST_CAUSES]
        return [f"{name_list(names, _MOST_NODES_NAMED)}: {text}." for text, names in gravest]
