"""The file through which a launcher tells a ``host`` process what to run. It is never kept."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from coopreg_ros.deploy.monitor_options import MonitorOptions
from coopreg_ros.deploy.plan import Deployment, NodePlan
from coopreg_ros.results.output_files import Outputs
from coopreg_ros.scenario.dump import resolved_text
from coopreg_ros.scenario.load import load_scenario


def write_job(path: Path, nodes: Sequence[NodePlan], monitor: MonitorOptions | None) -> Path:
    """Write a process's nodes, and what its monitor is to do if it has the monitor."""
    job: dict[str, Any] = {"nodes": [asdict(node) for node in nodes]}
    if monitor:
        path.with_suffix(".yaml").write_text(resolved_text(monitor.scenario))
        job["monitor"] = {
            "name": monitor.scenario.name,
            "deployment": asdict(monitor.deployment),
            "duration": monitor.duration,
            "outputs": {key: str(each) for key, each in asdict(monitor.outputs).items() if each},
            "ros2_bag": monitor.ros2_bag,
        }
    path.write_text(json.dumps(job))
    return path


def read_job(path: Path) -> tuple[list[NodePlan], MonitorOptions | None]:
    """Read what ``write_job`` wrote."""
    job = json.loads(path.read_text())
    nodes = [NodePlan(**node) for node in job["nodes"]]
    monitor = job.get("monitor")
    if not monitor:
        return nodes, None
    scenario = replace(load_scenario(path.with_suffix(".yaml")), name=monitor["name"])
    outputs = Outputs(**{key: Path(each) for key, each in monitor["outputs"].items()})
    deployment = Deployment(**monitor["deployment"])
    return nodes, MonitorOptions(
        scenario, deployment, monitor["duration"], outputs, monitor["ros2_bag"]
    )
