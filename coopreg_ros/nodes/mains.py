"""The node executables. ROS is imported only once signals are caught."""

from __future__ import annotations

import json
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from coopreg_ros.program import Interrupt, execute, needing_ros


def _node(executable: str, interrupt: Interrupt) -> int:
    with needing_ros():
        from coopreg_ros.nodes.fleet import NODES
        from coopreg_ros.nodes.host import Host
    if {"-h", "--help"} & set(sys.argv):
        print(
            f"usage: ros2 run coopreg_ros {executable} --ros-args --params-file FILE -r __ns:=/NAME"
        )
        print("\n'coopreg export' writes the file and the whole line. Parameters:\n")
        for name, (default, text) in NODES[executable].PARAMETERS.items():
            print(f"  {name}{f' (default {default})' if default != '' else ''}: {text}")
        return 0
    with Host(sys.argv) as process:
        process.add(NODES[executable](process))
        process.spin(lambda: not interrupt.requested)
    return 0


def _host(interrupt: Interrupt) -> int:
    with needing_ros():
        from coopreg_ros.nodes import fleet
    from coopreg_ros.results.outputs import Outputs
    from coopreg_ros.results.watch import Watch
    from coopreg_ros.scenario.load import load_scenario
    from coopreg_ros.scenario.plan import Deployment, NodePlan

    if len(sys.argv) < 2 or not sys.argv[1].endswith(".json"):
        print(
            "This executable serves the launch files. Use 'coopreg run' by hand.", file=sys.stderr
        )
        return 2
    job = json.loads(Path(sys.argv[1]).read_text())
    plans, watch = [NodePlan(**node) for node in job["nodes"]], job.get("watch")
    if watch:
        scenario = replace(load_scenario(watch["scenario"]), name=watch["name"])
        outputs = Outputs(**{key: Path(path) for key, path in watch["outputs"].items()})
        deployment = Deployment(**watch["deployment"])
        fleet.run_watched(
            plans,
            Watch(scenario, deployment, watch["duration"], outputs, watch["ros2_bag"]),
            interrupt,
        )
        return 0
    with fleet.Host() as process:
        fleet.add_nodes(process, plans, lambda: not interrupt.requested)
        if process.nodes:
            process.spin(lambda: not interrupt.requested)
    return 0


exosystem = partial(execute, partial(_node, "exosystem"))
plant = partial(execute, partial(_node, "plant"))
robot = partial(execute, partial(_node, "robot"))
controller = partial(execute, partial(_node, "controller"))
host = partial(execute, _host)
