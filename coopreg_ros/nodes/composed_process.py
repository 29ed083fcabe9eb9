"""Host the nodes of a plan in this process, with or without the monitor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.parameter import Parameter

from coopreg_ros.deploy.monitor_options import MonitorOptions
from coopreg_ros.deploy.plan import NodePlan
from coopreg_ros.exit_handling import Interrupt
from coopreg_ros.nodes.batch_executor.executor import add_batch_executor
from coopreg_ros.nodes.controller.node import ControllerNode
from coopreg_ros.nodes.exosystem.node import ExosystemNode
from coopreg_ros.nodes.monitor.node import MonitorNode
from coopreg_ros.nodes.plant.node import PlantNode
from coopreg_ros.nodes.robot.node import RobotNode
from coopreg_ros.results.progress_bar import progress
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.watchdog_client import shun_shared_memory

NODES: dict[str, Any] = {
    "exosystem": ExosystemNode,
    "plant": PlantNode,
    "robot": RobotNode,
    "controller": ControllerNode,
}
LEAN_ABOVE = 30  # nodes in a process, beyond which they have no parameter services and no rosout


def add_nodes(
    host: Host, plans: Sequence[NodePlan], go_on: Callable[[], bool] = lambda: True
) -> None:
    """Create each node with arguments of its own, so that same-named nodes stay apart.

    The process's own arguments, such as a parent launch file's remappings, apply after those.
    """
    if any(plan.executable == "robot" for plan in plans):
        shun_shared_memory()
    full = len(plans) <= LEAN_ABOVE
    for plan in plans:
        if not go_on():
            return
        parameters: dict[str, Any] = {"start_type_description_service": full} | plan.parameters
        node = NODES[plan.executable](
            host,
            cli_args=["--ros-args", *plan.remap_arguments()],
            parameter_overrides=[
                Parameter(name, value=value) for name, value in parameters.items()
            ],
            start_parameter_services=full,
            enable_rosout=full,
        )
        host.add(node)
    add_batch_executor(host)


def run_watched(
    plans: Sequence[NodePlan],
    watch: MonitorOptions,
    interrupt: Interrupt,
    arguments: Sequence[str] = (),
) -> bool:
    """Run the nodes with a monitor, deliver the results, and say if the run ended itself."""
    with Host(arguments) as host:
        add_nodes(host, plans, lambda: not interrupt.requested)
        host.refuse_duplicates()
        monitor = host.add(MonitorNode(host, watch))
        with progress(watch.duration) as show:

            def go_on() -> bool:
                show(monitor.t)
                return not (monitor.done or interrupt.requested)

            host.spin(go_on)
    if not watch.deployment.lockstep:
        _report_late_ticks(monitor)
    watch.outputs.deliver(monitor.trace(watch.scenario.name))
    return monitor.done


def _report_late_ticks(monitor: MonitorNode) -> None:
    late = sum(late for late, _ in monitor.ticks.values())
    ticks = sum(ticks for _, ticks in monitor.ticks.values())
    if ticks:
        print(f"Late ticks: {late} of {ticks} ({late / ticks:.2%}).")
        if late > ticks / 10:
            print(
                "The nodes did not keep up. Lower the rate, launch on more cores, or use lockstep."
            )
