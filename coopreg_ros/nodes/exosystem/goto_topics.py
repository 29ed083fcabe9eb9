"""The topics on which ``coopreg goto`` asks, and the exosystem answers."""

from __future__ import annotations

from collections.abc import Callable

from std_msgs.msg import String

from coopreg_ros.model.topic_names import GOTO_REPLY, GOTO_REQUEST
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.goto_messages import REFUSED, Reply, Request, decode, encode
from coopreg_ros.runtime.qos import DEPTH, subscriber_qos


def serve_goto(node: FleetNode, answer: Callable[[Request], Reply]) -> None:
    """Answer each request."""
    replies = node.create_publisher(String, node.fleet + GOTO_REPLY, DEPTH)

    def on_request(message: String) -> None:
        if request := decode(Request, message.data):
            replies.publish(String(data=encode(answer(request))))
        else:
            node.health.warn(f"form of {topic}", f"{topic} has a message that is no goal")

    topic = node.listen(node.fleet + GOTO_REQUEST, String, on_request, subscriber_qos(False))


def refuse_goto(node: FleetNode, led: bool) -> None:
    """Tell each request that this exosystem has no path, and maybe a live leader instead."""
    cause = "follows a live leader" if led else "follows an S of its own"
    text = f"The goal is refused: this fleet {cause}. Only one with an exosystem.path takes goals."
    serve_goto(node, lambda request: Reply(request.id, "", REFUSED, text))
