"""What the nodes reported during a run, as the likely causes of one that has not settled."""

from __future__ import annotations

import re
from collections import Counter, defaultdict

from coopreg_ros.message_text import name_list

NO_SPEED_LIMIT = (
    "NO SPEED LIMIT: a wrong pose or a far goal can drive this robot at any speed. "
    "Set robot.max_linear"
)
NO_JOINT_LIMIT = (
    "NO SPEED LIMIT: a far goal can drive these joints at any speed. Set robot.max_speed"
)
_LASTING = 5  # reports, which come once a second
_MOST = 4


def kind_of(problem: str) -> str:
    """Return a problem's text without its numbers, which change while the problem stays."""
    return re.sub(r"[\d.]+(e\S+)?", "", problem)


class Causes:
    """Keeps the problems that stand at the end, and those that lasted a good part of the run."""

    def __init__(self) -> None:
        self._reports: Counter[str] = Counter()
        self._counts: Counter[tuple[str, str]] = Counter()
        self._newest: dict[tuple[str, str], tuple[int, int, str]] = {}

    def add(self, node: str, level: int, message: str) -> None:
        """Take a node's status."""
        self._reports[node] += 1
        for text in message.split("; ") if level else ():
            if text not in (NO_SPEED_LIMIT, NO_JOINT_LIMIT):
                key = node, kind_of(text)
                self._counts[key] += 1
                self._newest[key] = self._reports[node], level, text

    def sentences(self) -> list[str]:
        """Return the gravest few, each with the nodes that reported it."""
        found = []
        for (node, kind), (report, level, text) in self._newest.items():
            count, stands = self._counts[node, kind], report == self._reports[node]
            if stands or count >= max(_LASTING, self._reports[node] / 10):
                # A machine is nearer to the cause than the controller that waits for it.
                found.append((not stands, -level, node.endswith("/controller"), -count, text, node))
        nodes = defaultdict(list)
        for *_, text, node in sorted(found):
            nodes[text].append(node)
        return [f"{name_list(names, 3)}: {text}." for text, names in nodes.items()][:_MOST]
