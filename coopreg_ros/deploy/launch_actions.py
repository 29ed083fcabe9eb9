"""The deployment plan as launch actions: the only place that imports launch."""

from __future__ import annotations

import os
import shutil
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnProcessIO
from launch_ros.actions import Node

from coopreg_ros.analysis.route_lint import all_notes
from coopreg_ros.deploy.include_isolation import IncludeScope, ProcessGroup
from coopreg_ros.deploy.job_file import write_job
from coopreg_ros.deploy.monitor_options import STARTED, MonitorOptions
from coopreg_ros.deploy.plan import Deployment, NodePlan, make_plan, split_names
from coopreg_ros.deploy.process_layout import free_peers, spread
from coopreg_ros.design.fleet import design_fleet
from coopreg_ros.errors import InputError
from coopreg_ros.exit_handling import PARENT
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.model.topic_names import STOPPED
from coopreg_ros.optional_imports import needing_rosbags
from coopreg_ros.parallel import usable_cores
from coopreg_ros.results.output_files import Outputs
from coopreg_ros.results.row_assembler import topic_columns
from coopreg_ros.scenario.dump import yaml_text
from coopreg_ros.scenario.load import load_scenario, run_length
from coopreg_ros.scenario.names import fleet_namespace

ARGUMENTS = {
    "lockstep": ("false", "Publish /clock and run as fast as the slowest node, repeatably."),
    "backend": ("sim", "sim simulates the robots; real uses their topics."),
    "only": ("", "Start only these agents, and 'exosystem', separated by commas."),
    "compose": (
        "auto",
        "true: many nodes a process. false: one. auto: many, unless a few real robots run.",
    ),
    "duration": ("", "Seconds to run, or inf. Default: the scenario's."),
    "record": ("", "Record a bag into this new folder."),
    "out": ("", "Write the report into this folder."),
    "csv": ("", "Write every sample to this file."),
    "plot": ("false", "Open rqt_plot on the agents' errors."),
    "use_sim_time": ("false", "Follow an outside simulator's /clock."),
    "namespace": ("", "Put the whole fleet under this namespace, inside any that is pushed."),
}
_FLAGS = {"true": True, "1": True, "false": False, "0": False}


def describe(scenario: str | None = None) -> LaunchDescription:
    """Describe a fleet, for a launch file's ``generate_launch_description``.

    Args:
        scenario: A scenario file, or the name of a shipped one. Default: the launch argument
            ``scenario``, which is then required.

    Returns:
        A description that declares the launch arguments and starts the nodes. The scenario is read
        only when it is launched, so an InputError or an UnsolvableError comes then.
    """
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    if scenario is None:
        text = "A scenario file, or the name of a shipped one."
        arguments.insert(0, DeclareLaunchArgument("scenario", description=text))
    start = OpaqueFunction(function=_actions, args=[scenario, IncludeScope()])
    return LaunchDescription([*arguments, start])


def _actions(context: Any, path: str | None, scope: IncludeScope) -> list[Any]:
    given = scope.take(context, list(ARGUMENTS) if path else [*ARGUMENTS, "scenario"])
    scenario = load_scenario(path or given["scenario"])
    design = design_fleet(scenario).require()
    options = _monitor_options(context, given, scenario)
    compose = None if given["compose"].lower() == "auto" else _flag(given, "compose")
    groups = spread(make_plan(scenario, options.deployment), compose, usable_cores(), free_peers())

    # The folder lasts as long as the launch context that holds it.
    scratch = TemporaryDirectory(prefix="coopreg_")
    context.extend_globals({scratch.name: scratch})
    folder = Path(scratch.name)
    actions: list[Any] = [LogInfo(msg=f"note: {note}") for note in all_notes(scenario, design)]
    processes = ProcessGroup(scope.top)
    hosts = [  # The first has the monitor.
        processes.add(_process(group, folder, i, None if i else options, processes))
        for i, group in enumerate(groups)
    ]
    actions += hosts
    if options.ros2_bag:
        actions.append(processes.add(_ros2_bag(options, folder, processes)))
    if _flag(given, "plot"):
        actions.append(_plot(options, hosts[0], processes))
    return actions


def _flag(given: dict[str, str], name: str) -> bool:
    if given[name].lower() not in _FLAGS:
        raise InputError(f"{name} must be true or false, not {given[name]!r}.")
    return _FLAGS[given[name].lower()]


def _monitor_options(context: Any, given: dict[str, str], scenario: Scenario) -> MonitorOptions:
    """Read the arguments that say how to run, for how long, and what to write."""
    deployment = Deployment(
        lockstep=_flag(given, "lockstep"),
        backend=given["backend"],
        only=split_names(given["only"]),
        use_sim_time=_flag(given, "use_sim_time"),
        namespace=_namespace(context, given["namespace"]),
    )
    try:
        duration = float(given["duration"]) if given["duration"] else None
    except ValueError:
        raise InputError(f"duration must be a number, not {given['duration']!r}.") from None
    paths = {
        key: Path(given[key]).expanduser().absolute()
        for key in ("out", "csv", "record")
        if given[key]
    }
    outputs = Outputs(**paths)
    outputs.prepare()
    ros2_bag = bool(outputs.record) and _has_ros2_bag()
    if outputs.record and not ros2_bag:
        with needing_rosbags():
            import rosbags  # noqa: F401
    return MonitorOptions(
        scenario, deployment, run_length(scenario, duration, endless=True), outputs, ros2_bag
    )


def _namespace(context: Any, given: str) -> str:
    pushed = fleet_namespace(context.launch_configurations.get("ros_namespace", ""))
    own = fleet_namespace(given)
    # A parent that pushes its own argument "namespace" hands that on to us as well.
    return own if given.startswith("/") and own else pushed.removesuffix(own) + own


def _process(
    nodes: list[NodePlan],
    folder: Path,
    number: int,
    options: MonitorOptions | None,
    processes: ProcessGroup,
) -> Node:
    """Return the process of these nodes. With ``options`` it has the monitor too."""
    common: dict[str, Any] = {
        "package": "coopreg_ros",
        "output": "screen",
        "on_exit": processes.on_node,
        "additional_env": {PARENT: str(os.getpid()), "PYTHONUNBUFFERED": "1"},
    }
    if len(nodes) == 1 and not options:
        node = nodes[0]
        (folder / node.file_name).write_text(node.parameter_text())
        return Node(
            executable=node.executable,
            namespace=node.full_namespace,
            parameters=[str(folder / node.file_name)],
            remappings=list(node.remappings.items()),
            **common,
        )
    if options:
        # It may have a report to write after Ctrl-C, for which launch would allow 10 s.
        common |= {"on_exit": processes.on_monitor, "sigterm_timeout": "60"}
    job = write_job(folder / f"host{number}.json", nodes, options)
    return Node(executable="host", arguments=[str(job)], **common)


def _has_ros2_bag() -> bool:
    return bool(shutil.which("ros2") and entry_points(group="ros2bag.verb", name="record"))


def _ros2_bag(options: MonitorOptions, folder: Path, processes: ProcessGroup) -> ExecuteProcess:
    layout = options.layout()
    fleet = options.deployment.namespace
    agents = "|".join(["exosystem", *layout.shapes])
    clock = f"{fleet}/clock" if options.deployment.lockstep else "/clock"
    # Not /stop: played back, its release would end a live stop.
    topics = [
        f"{fleet}/({agents})/[a-z_]+",
        "/diagnostics",
        clock,
        fleet + STOPPED,
        *options.hardware,
    ]
    pattern = f"^({'|'.join(topics)})$"
    command = ["ros2", "bag", "record", "--output", str(options.outputs.record), "--regex", pattern]
    command += ["--max-cache-size", "0"]  # A killed recorder would lose its cache.
    if options.deployment.lockstep:
        keep = {"reliability": "reliable", "durability": "transient_local", "history": "keep_all"}
        (folder / "qos.yaml").write_text(
            yaml_text({topic: dict(keep) for topic in topic_columns(layout, fleet=fleet)})
        )
        command += ["--qos-profile-overrides-path", str(folder / "qos.yaml")]
    return ExecuteProcess(cmd=command, output="screen", on_exit=processes.on_recorder)


def _plot(options: MonitorOptions, monitor: Node, processes: ProcessGroup) -> Any:
    try:
        get_package_prefix("rqt_plot")
    except PackageNotFoundError:
        distro = os.environ.get("ROS_DISTRO", "$ROS_DISTRO")
        return LogInfo(msg=f"plot:=true needs rqt_plot: sudo apt install ros-{distro}-rqt-plot")
    fields = [
        f"{options.deployment.namespace}/{name}/error/position[{i}]"
        for name, shape in options.layout().shapes.items()
        for i in range(shape.p)
    ]
    waiting = [
        Node(
            package="rqt_plot",
            executable="rqt_plot",
            arguments=["--empty", *fields],
            on_exit=processes.on_viewer,
        )
    ]

    # rqt_plot looks its topics up only once, so they must exist before it starts.
    def on_output(event: Any) -> Any:
        return processes.add(waiting.pop()) if waiting and STARTED.encode() in event.text else None

    return RegisterEventHandler(
        OnProcessIO(target_action=monitor, on_stdout=on_output, on_stderr=on_output)
    )
