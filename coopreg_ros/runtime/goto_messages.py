"""What ``coopreg goto`` and the exosystem say to each other, as JSON.

The command repeats its request for as long as it runs, and each is answered, so any message may be
lost. A goal is taken only by the exosystem whose ``instance`` the request names, which the command
learns from the first reply. So no goal starts before replies get through, or again after a restart.
"""

from __future__ import annotations

import json
from typing import Any, NamedTuple, TypeVar

LEASE = 4.0  # s without a request, after which the exosystem withdraws the goal

# A reply's outcome
READY = "ready"  # for a request that names this instance
ACTIVE = "active"
ARRIVED = "arrived"
REFUSED = "refused"  # This fleet cannot take this goal.
FAILED = "failed"

NOT_ARRIVED = "Not arrived:"  # begins the text of a goal that the exosystem has ended itself


class Request(NamedTuple):
    """A goal, in the fleet's frame."""

    id: str = ""
    instance: str = ""
    x: float = 0.0  # m
    y: float = 0.0  # m
    yaw: float = 0.0  # rad
    has_yaw: bool = False
    withdraw: bool = False


class Reply(NamedTuple):
    """What has become of the request with this id."""

    id: str = ""
    instance: str = ""
    outcome: str = ""
    text: str = ""


MessageT = TypeVar("MessageT", Request, Reply)


def encode(message: Request | Reply) -> str:
    """Return a message as text."""
    return json.dumps(message._asdict())


def decode(kind: type[MessageT], text: str) -> MessageT | None:
    """Return the message in a text, or None if it holds none."""
    try:
        plain: dict[str, Any] = json.loads(text)
        return kind(**{key: type(usual)(plain[key]) for key, usual in kind()._asdict().items()})
    except (ValueError, TypeError, KeyError, OverflowError):
        return None
