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


def write_job(path: Path, nodes: Sequence[NodePlan], watch: MonitorOptions | None) -> Path:
    """Write a process's nodes, and what its monitor is to do if it has the monitor."""
    job: dict[str, Any] = {"nodes": [asdict(node) for node in nodes]}
    if watch:
        path.with_suffix(".yaml").write_text(resolved_text(watch.scenario))
        job["watch"] = {
            "name": watch.scenario.name,
            "deployment": asdict(watch.deployment),
            "duration": watch.duration,
            "outputs": {key: str(each) for key, each in asdict(watch.outputs).items() if each},
            "ros2_bag": watch.ros2_bag,
        }
    path.write_text(json.dumps(job))
    return path


def read_job(path: Path) -> tuple[list[NodePlan], MonitorOptions | None]:
    """Read what ``write_job`` wrote."""
    job = json.loads(path.read_text())
    nodes, watch = [NodePlan(**node) for node in job["nodes"]], job.get("watch")
    if not watch:
        return nodes, None
    scenario = replace(load_scenario(path.with_suffix(".yaml")), name=watch["name"])
    outputs = Outputs(**{key: Path(each) for key, each in watch["outputs"].items()})
    deployment = Deployment(**watch["deployment"])
    return nodes, MonitorOptions(
        scenario, deployment, watch["duration"], outputs, watch["ros2_bag"]
    )
