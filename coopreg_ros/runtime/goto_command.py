"""``coopreg goto``: asks for a goal again and again, until the exosystem tells how it has ended."""

from __future__ import annotations

import math
import os
import time
import uuid
from collections.abc import Callable
from typing import Any

import rclpy
from std_msgs.msg import String

from coopreg_ros.errors import InputError, RunError
from coopreg_ros.model.topic_names import GOTO_REPLY, GOTO_REQUEST
from coopreg_ros.runtime.goto_messages import (
    ACTIVE,
    ARRIVED,
    LEASE,
    NOT_ARRIVED,
    READY,
    REFUSED,
    Reply,
    Request,
    decode,
    encode,
)
from coopreg_ros.runtime.liveness import client_node
from coopreg_ros.runtime.node_host import start_ros
from coopreg_ros.runtime.qos import DEPTH, subscriber_qos

_REPEAT = 0.1  # s between two requests
# s for the first reply: one slow discovery, and then two. Each search has a new DDS participant,
# since one can miss a fleet that others find.
_SEARCHES = (5.0, 10.0)
_SILENCE = LEASE + 2.0  # s. An exosystem that lives has withdrawn the goal by then.
_WITHDRAWAL = 2.0  # s for a withdrawal to be confirmed


class _Command:
    """One goal. ``show`` gets a line on its progress with each reply."""

    def __init__(
        self,
        node: Any,
        spin: Callable[[float], None],
        fleet: str,
        request: Request,
        show: Callable[[str], None],
    ) -> None:
        self._spin = spin
        self._fleet = fleet
        self._request = request._replace(id=uuid.uuid4().hex)
        self._show = show
        self._heard_at = time.monotonic()
        self._restarted = False
        self._result: Reply | None = None
        self._publisher = node.create_publisher(String, fleet + GOTO_REQUEST, DEPTH)
        node.create_subscription(String, fleet + GOTO_REPLY, self._on_reply, subscriber_qos(False))

    def run(
        self, search: float, timeout: float, deadline: float, go_on: Callable[[], bool]
    ) -> str | None:
        """Return what to tell of the arrival, or raise the reason why there was none.

        That is None if no fleet has answered in ``search`` s, and so no goal was sent.
        """
        while not self._result:
            if not go_on():
                self._give_up("Interrupted.")
            elif self._restarted:
                raise RunError(
                    "Not arrived: the exosystem was restarted. It has forgotten the goal, and "
                    "begins its own path anew."
                )
            elif not self._request.instance:
                if time.monotonic() > self._heard_at + search:
                    return None
                if time.monotonic() > deadline:
                    self._give_up(
                        f"No fleet answered within the timeout of {timeout:g} s. Finding one can "
                        f"take up to {sum(_SEARCHES):g} s."
                    )
            elif time.monotonic() > self._heard_at + _SILENCE:
                self._give_up(f"Not arrived: the exosystem has been silent for {_SILENCE:g} s.")
            elif time.monotonic() > deadline:
                self._give_up(f"Not arrived within the timeout of {timeout:g} s.")
            self._ask()
        if self._result.outcome == ARRIVED:
            return self._result.text
        raise (InputError if self._result.outcome == REFUSED else RunError)(self._result.text)

    def _ask(self) -> None:
        self._publisher.publish(String(data=encode(self._request)))
        self._spin(_REPEAT)

    def _on_reply(self, message: String) -> None:
        reply = decode(Reply, message.data)
        if not reply or reply.id != self._request.id or self._result:
            return
        if not self._request.instance:
            self._request = self._request._replace(instance=reply.instance)
        if reply.instance != self._request.instance:
            self._restarted = True
            return
        self._heard_at = time.monotonic()
        if reply.outcome == ACTIVE:
            self._show(reply.text)
        elif reply.outcome != READY:
            self._result = reply

    def _give_up(self, reason: str) -> None:
        """Withdraw the goal and raise RunError, unless it turns out to have been reached."""
        if not self._request.instance:
            raise RunError(f"{reason} No goal was sent.")
        self._request = self._request._replace(withdraw=True)
        end = time.monotonic() + _WITHDRAWAL
        while not self._result and time.monotonic() < end:
            self._ask()
        if not self._result:
            raise RunError(
                f"{reason} The withdrawal of the goal is NOT confirmed: the exosystem has died, "
                f"hangs or is cut off. If it lives, it drops the goal within {LEASE:g} s."
            )
        if self._result.outcome != ARRIVED:
            text = self._result.text  # It has its own reason if the goal had ended before.
            raise RunError(text if text.startswith(NOT_ARRIVED) else f"{reason} {text}")


def goto(
    fleet: str,
    request: Request,
    timeout: float | None,
    go_on: Callable[[], bool],
    show: Callable[[str], None],
) -> str:
    """Send a fleet to a goal, and return what to tell once it is there.

    Raises InputError if the fleet cannot take the goal, and RunError if it does not arrive.
    """
    timeout = timeout or math.inf
    deadline = None
    for search in _SEARCHES:
        start_ros([])
        try:
            with client_node("goto") as (node, spin):
                deadline = deadline or time.monotonic() + timeout
                told = _Command(node, spin, fleet, request, show).run(
                    search, timeout, deadline, go_on
                )
        finally:
            rclpy.shutdown()
        if told is not None:
            return told
    where = f"under {fleet}" if fleet else "without a namespace"
    raise RunError(
        f"No fleet {where} was found in ROS domain {os.environ.get('ROS_DOMAIN_ID') or 0}, so "
        "no goal was sent. Start its exosystem, or check --namespace and ROS_DOMAIN_ID."
    )
