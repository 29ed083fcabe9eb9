"""The nodes' cost: a tick against bare rclpy, and lockstep against the simulator."""

import time
from functools import partial
from typing import Any

import rclpy
from rclpy.task import Future
from sensor_msgs.msg import JointState

from benchmarks.common import DURATION, RATE, apart, command_time, fleet
from coopreg_ros.deploy.plan import Deployment, make_plan
from coopreg_ros.nodes.composed_process import add_nodes
from coopreg_ros.runtime import message_metadata
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.qos import subscriber_qos
from coopreg_ros.runtime.spinning import make_executor

SIZE = 20


def _ours() -> float:
    with Host() as host:
        add_nodes(host, make_plan(fleet(SIZE), Deployment()))
        end, start = time.monotonic() + DURATION, time.process_time()
        host.spin(lambda: time.monotonic() < end)
        used = time.process_time() - start
        counts = [node.diagnose() for node in host.nodes if node.get_name() == "controller"]
    ticks = sum(int(str(each["ticks"])) - int(str(each["late ticks"])) for each in counts)
    return used / max(ticks, 1)


def _bare() -> float:
    """The same nodes, topics, sizes, QoS and executor, with messages built once and no maths."""
    rclpy.init()
    executor, sources, count, nodes = make_executor(), [], [0], []
    stamp = JointState().header.stamp

    def make(
        namespace: str, name: str, sizes: dict[str, int], heard: list[str]
    ) -> tuple[Any, list[Any]]:
        node = rclpy.create_node(
            name, namespace=namespace, enable_rosout=False, start_parameter_services=False
        )
        nodes.append(node)
        for topic in heard:
            node.create_subscription(JointState, topic, lambda _: None, subscriber_qos(False))
        sends = []
        for topic, size in sizes.items():
            message = JointState(name=message_metadata.labels("x", size), position=[1.0] * size)
            message.header.stamp = stamp
            sends.append(partial(node.create_publisher(JointState, topic, 10).publish, message))
        return node, sends

    def answer(sends: list[Any], _message: JointState) -> None:
        count[0] += 1
        for send in sends:
            send()

    def tick() -> None:
        message_metadata.write_time(stamp, time.time_ns())
        for send in sources:
            send()

    sources += make("exosystem", "exosystem", {"state": 2, "output": 1}, [])[1]
    for name, senders in fleet(SIZE).graph.items():
        sources += make(
            name, "plant", {"error": 1, "output": 1, "state": 2}, ["input", "/exosystem/state"]
        )[1]
        links = [
            "/exosystem/output" if each == "exosystem" else f"/{each}/estimate" for each in senders
        ]
        sizes = {"input": 1, "estimate": 2, "estimate_output": 1, "gain": 1}
        node, sends = make(name, "controller", sizes, ["output", *links])
        node.create_subscription(JointState, "state", partial(answer, sends), subscriber_qos(False))
    nodes[0].create_timer(1 / RATE, tick)
    for node in nodes:
        executor.add_node(node)
    start = time.process_time()
    executor.spin_until_future_complete(Future(), float(DURATION))
    used = time.process_time() - start
    executor.shutdown()
    rclpy.shutdown()
    return used / max(count[0], 1)


def bench_tick() -> str:
    """20 agents in one process. Each side's time is divided by the ticks that it got through."""
    ours, theirs = apart(_ours), apart(_bare)
    return f"{ours / theirs:.2f} times the CPU time ({ours * 1e6:.0f} µs, {theirs * 1e6:.0f} µs)"


def bench_lockstep() -> str:
    """The whole command for the paper's example, against simulating it without ROS."""
    nodes = command_time("run", "paper_example", "--lockstep")
    plain = command_time("simulate", "paper_example")
    return f"{nodes / plain:.1f} times the time ({nodes:.1f} s, {plain:.1f} s)"
