"""The node executables. ROS is imported only once signals are caught."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from coopreg_ros.exit_handling import WRONG_INPUT, Interrupt, execute
from coopreg_ros.optional_imports import needing_ros


def _node(executable: str, interrupt: Interrupt) -> int:
    with needing_ros():
        from coopreg_ros.nodes.composed_process import NODES
        from coopreg_ros.runtime.node_host import Host
        from coopreg_ros.runtime.watchdog_client import shun_shared_memory
    if {"-h", "--help"} & set(sys.argv):
        _print_usage(executable, NODES[executable].PARAMETERS)
        return 0
    if executable == "robot":
        shun_shared_memory()
    with Host(sys.argv) as process:
        process.add(NODES[executable](process))
        process.refuse_duplicates()
        process.spin(lambda: not interrupt.requested)
    return 0


def _print_usage(executable: str, parameters: Mapping[str, tuple[object, str]]) -> None:
    print(f"usage: ros2 run coopreg_ros {executable} --ros-args --params-file FILE -r __ns:=/NAME")
    print("\n'coopreg export' writes the file and the whole line. Parameters:\n")
    for name, (default, text) in parameters.items():
        note = f" (default {default})" if default != "" else ""
        print(f"  {name}{note}: {text}")


def _host(interrupt: Interrupt) -> int:
    with needing_ros():
        from coopreg_ros.nodes import composed_process
    from coopreg_ros.deploy.job_file import read_job

    if len(sys.argv) < 2 or not sys.argv[1].endswith(".json"):
        print(
            "This executable serves the launch files. Use 'coopreg run' by hand.", file=sys.stderr
        )
        return WRONG_INPUT
    plans, monitor = read_job(Path(sys.argv[1]))
    if monitor:
        composed_process.run_watched(plans, monitor, interrupt, sys.argv)
        return 0
    with composed_process.Host(sys.argv) as process:
        composed_process.add_nodes(process, plans, lambda: not interrupt.requested)
        process.refuse_duplicates()
        if process.nodes:
            process.spin(lambda: not interrupt.requested)
    return 0


exosystem = partial(execute, partial(_node, "exosystem"), node=True)
plant = partial(execute, partial(_node, "plant"), node=True)
robot = partial(execute, partial(_node, "robot"), node=True)
controller = partial(execute, partial(_node, "controller"), node=True)
host = partial(execute, _host)
