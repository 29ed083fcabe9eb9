"""Fleets in the processes that the launch files start: capacity, start-up, latency, memory."""

import math
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psutil
import rclpy
from rclpy.task import Future
from sensor_msgs.msg import JointState

from benchmarks.common import DURATION, RATE, fleet, paper_keys, require
from coopreg_ros.deploy.job_file import write_job
from coopreg_ros.deploy.monitor_options import MonitorOptions
from coopreg_ros.deploy.plan import Deployment, make_plan
from coopreg_ros.deploy.process_layout import free_peers, spread
from coopreg_ros.results.output_files import Outputs
from coopreg_ros.runtime import message_metadata
from coopreg_ros.runtime.qos import subscriber_qos
from coopreg_ros.runtime.spinning import make_executor

HOST = Path(sys.executable).with_name("host")


@contextmanager
def _launched(
    size: int,
    duration: float,
    only: tuple[str, ...] = (),
    record: bool = False,
    delay: float = 0.0,
    **environment: str,
) -> Iterator[list[Any]]:
    """Start what ``compose:=true`` starts, on two cores."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    plant = paper_keys()["defaults"]["plant"] | {"delay": delay}
    scenario, deployment = fleet(size, plant=plant), Deployment(only=only)
    with TemporaryDirectory() as name:
        folder = Path(name)
        outputs = Outputs(csv=folder / "run.csv", record=folder / "bag") if record else Outputs()
        watch = None if only else MonitorOptions(scenario, deployment, duration, outputs)
        groups = spread(make_plan(scenario, deployment), True, 2, free_peers())
        jobs = [
            write_job(folder / f"{i}.json", group, None if i else watch)
            for i, group in enumerate(groups)
        ]
        processes = [
            psutil.Popen(
                [HOST, job],
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
                env=os.environ | environment,
            )
            for job in jobs
        ]
        try:
            yield processes
        finally:
            for process in processes:
                if process.poll() is None:
                    process.terminate()
            for process in processes:
                process.communicate()


@contextmanager
def _onlooker() -> Iterator[tuple[Any, Any]]:
    rclpy.init()
    node, executor = rclpy.create_node("onlooker"), make_executor()
    executor.add_node(node)
    try:
        yield node, lambda seconds: executor.spin_until_future_complete(Future(), seconds)
    finally:
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()


def _late(size: int, delay: float = 0.0, **environment: str) -> float:
    """Return the share of a run's ticks, its start included, that were late or never ran."""
    with _launched(size, DURATION, delay=delay, **environment) as processes:
        counts = re.search(r"Late ticks: (\d+) of (\d+)", processes[0].stdout.read())
    late, ticks = map(int, counts.groups()) if counts else (1, 1)
    return late / ticks if ticks > 0.9 * size * RATE * DURATION else 1.0


def _stolen() -> str:
    """A virtual machine's host makes ticks late by itself, so say what it took of late."""
    return f"the host took {psutil.cpu_times_percent().steal:.1f}% of the time"


def bench_capacity() -> str:
    """The paper's agents, which are stepped together."""
    return _largest((6, 25, 50, 100, 150, 200, 300, 400), 0.0)


def bench_unbatched() -> str:
    """The same with an input delay of one period, so that each node steps for itself."""
    return _largest((6, 15, 25, 35, 50, 75, 100), 1 / RATE)


def _largest(sizes: tuple[int, ...], delay: float) -> str:
    """Grow the fleet until 1% of its ticks are late.

    One stall of the computer can do that to any size, so it takes two sizes in a row.
    """
    shares: dict[int, float] = {}
    psutil.cpu_times_percent()
    for size in sizes:
        shares[size] = _late(size, delay)
        if len(shares) > 1 and min(list(shares.values())[-2:]) >= 0.01:
            break
    held = max((size for size, share in shares.items() if share < 0.01), default="under 6")
    tried = ", ".join(f"{size}: {share:.2%}" for size, share in shares.items())
    return f"{held} agents ({tried} late; {_stolen()})"


def bench_standard() -> str:
    """Six agents on the executor that Humble has."""
    psutil.cpu_times_percent()
    shares = ", ".join(f"{_late(6, COOPREG_EXECUTOR='default'):.2%}" for _ in range(2))
    return f"{shares} late; {_stolen()}"


def bench_load() -> str:
    """24 agents and the monitor: CPU time while they run, and from the start of the processes."""
    with _launched(24, math.inf) as processes:
        used = []
        for pause in (10, DURATION - 10):
            time.sleep(pause)
            used.append(sum(sum(process.cpu_times()[:2]) for process in processes))
    share = (used[1] - used[0]) / (DURATION - 10)
    return f"{share:.1%} of a core; {used[1]:.1f} s in the first {DURATION} s"


def bench_startup() -> str:
    """From starting the processes until each has published its last agent's first input."""
    size, heard = 200, set()
    groups = spread(make_plan(fleet(size), Deployment()), True, 2, None)
    with _onlooker() as (node, spin):
        for name in (group[-1].namespace for group in groups):
            node.create_subscription(
                JointState,
                f"/{name}/input",
                lambda _, name=name: heard.add(name),
                subscriber_qos(False),
            )
        with _launched(size, math.inf) as processes:
            start = time.monotonic()
            while len(heard) < len(groups):
                require(time.monotonic() - start < 120, "the fleet did not start")
                spin(0.05)
            took = time.monotonic() - start
            spin(5.0)
            memory = sum(process.memory_info().rss for process in processes) / 1e6
    with _launched(1, math.inf) as (lone,):
        time.sleep(5)
        own = memory - len(groups) * lone.memory_info().rss / 1e6
    return (
        f"{took:.1f} s; {memory / size:.2f} MB an agent, {own / size:.2f} without the interpreters"
    )


def bench_latency() -> str:
    """From publishing a state in another process to hearing the input that answers it."""
    delays, sent, period = [], {}, 10**9 // RATE

    def answered(message: JointState) -> None:
        start = sent.pop(message_metadata.read_time(message.header.stamp), None)
        if start and message.header.frame_id != message_metadata.HOLD:
            delays.append(time.perf_counter() - start)

    with _onlooker() as (node, spin), _launched(1, math.inf, ("exosystem", "agent1/controller")):
        node.create_subscription(JointState, "/agent1/input", answered, subscriber_qos(False))
        publisher = node.create_publisher(JointState, "/agent1/state", 10)
        state = JointState(position=[0.0, 0.0])
        for _ in range((DURATION + 3) * RATE):
            spin((period - time.time_ns() % period + period // 3) % period / 1e9 or 1e-4)
            now = time.time_ns()
            message_metadata.write_time(state.header.stamp, now)
            sent[now - now % period] = time.perf_counter()
            publisher.publish(state)
            spin(period / 2e9)
    require(bool(delays), "no state was answered")
    median, slow = np.percentile(delays, [50, 99]) * 1e3
    return f"median {median:.2f} ms, 99th percentile {slow:.2f} ms, of {len(delays)} answers"


def bench_soak() -> str:
    """Six agents for ten minutes in real time, writing a CSV and a bag."""
    with _launched(6, math.inf, record=True) as (process,):
        sizes = []
        for _ in range(10):
            time.sleep(60)
            sizes.append(process.memory_info().rss / 1e6)
    course = " ".join(f"{size:.1f}" for size in sizes)
    return f"{sizes[-1] / sizes[1]:.3f} times the memory of minute 2 (MB by minute: {course})"
