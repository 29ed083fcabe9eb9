"""CPU time of an agent's tick: against bare rclpy, and in a large fleet against a small one."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from multiprocessing import Pipe
from typing import Any

import rclpy
from rclpy.task import Future
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from benchmarks.common import DURATION, RATE, apart, fleet, require
from coopreg_ros.deploy.plan import Deployment, make_plan
from coopreg_ros.nodes.fleet import add_nodes
from coopreg_ros.runtime import wire
from coopreg_ros.runtime.host import Host
from coopreg_ros.runtime.spinning import make_executor

SIZE = 20


def _ours() -> tuple[float, int]:
    with Host() as host:
        add_nodes(host, make_plan(fleet(SIZE), Deployment()))
        end, start = time.monotonic() + DURATION, time.process_time()
        host.spin(lambda: time.monotonic() < end)
        used = time.process_time() - start
        counts = [node.diagnose() for node in host.nodes if node.get_name() == "controller"]
    ticks = sum(int(str(each["ticks"])) - int(str(each["late ticks"])) for each in counts)
    return used / ticks, ticks


def _bare() -> tuple[float, int]:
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
            node.create_subscription(JointState, topic, lambda _: None, wire.hearing(False))
        sends = []
        for topic, size in sizes.items():
            message = JointState(name=wire.labels("x", size), position=[1.0] * size)
            message.header.stamp = stamp
            sends.append(partial(node.create_publisher(JointState, topic, 10).publish, message))
        return node, sends

    def answer(sends: list[Any], _message: JointState) -> None:
        count[0] += 1
        for send in sends:
            send()

    def tick() -> None:
        wire.write_time(stamp, time.time_ns())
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
        node.create_subscription(JointState, "state", partial(answer, sends), wire.hearing(False))
    nodes[0].create_timer(1 / RATE, tick)
    for node in nodes:
        executor.add_node(node)
    start = time.process_time()
    executor.spin_until_future_complete(Future(), float(DURATION))
    used = time.process_time() - start
    executor.shutdown()
    rclpy.shutdown()
    return used / count[0], count[0]


def bench_tick() -> str:
    """20 agents in one process, in real time. Only ticks that were on time count as ours."""
    (ours, done), (theirs, passed) = apart(_ours), apart(_bare)
    require(min(done, passed) > 0.9 * SIZE * RATE * DURATION, f"only {done} and {passed} ticks ran")
    return f"{ours / theirs:.2f} times the CPU time ({ours * 1e6:.0f} µs, {theirs * 1e6:.0f} µs)"


def _lockstep(size: int, turn: Any, domain: int) -> float:
    """Return the CPU time a tick, with a conductor that only counts the inputs."""
    os.environ["ROS_DOMAIN_ID"] = str(domain)
    scenario, steps, answers = fleet(size), DURATION * RATE, [0]
    with Host() as host:
        add_nodes(host, make_plan(scenario, Deployment(lockstep=True)))
        node, message = host.nodes[0], Clock()
        clock = node.create_publisher(Clock, "/clock", wire.sending(True))

        def count(_message: JointState) -> None:
            answers[0] += 1
            if answers[0] % (size * RATE) == 0:
                turn.send(None)
                turn.recv()
            if answers[0] % size == 0 and answers[0] < size * steps:
                wire.write_time(message.clock, answers[0] // size * scenario.period)
                clock.publish(message)

        for name in scenario.agents:
            node.create_subscription(JointState, f"/{name}/input", count, wire.hearing(True))
        turn.recv()
        start = time.process_time()
        clock.publish(message)
        host.spin(lambda: answers[0] < size * steps)
        turn.send(None)
        return (time.process_time() - start) / answers[0]


def bench_scaling() -> str:
    """In lockstep, since 200 agents do not fit one core in real time.

    The fleets take turns by the simulated second, so that the computer's drift touches both.
    """
    turns, domain = Pipe(), int(os.environ.get("ROS_DOMAIN_ID", 0))
    turns[0].send(None)
    with ThreadPoolExecutor(2) as pool:
        small, large = pool.map(partial(apart, _lockstep), (20, 200), turns, (domain, domain + 1))
    return f"{large / small:.2f} times the CPU time ({large * 1e6:.0f} µs, {small * 1e6:.0f} µs)"
