"""Write each node's parameter file and its ros2 run line."""

from __future__ import annotations

import shlex
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from coopreg_ros.cli import common
from coopreg_ros.deploy.plan import NodePlan, make_plan
from coopreg_ros.errors import InputError
from coopreg_ros.exit_handling import Interrupt
from coopreg_ros.results.failure_causes import NO_JOINT_LIMIT, NO_SPEED_LIMIT
from coopreg_ros.results.output_files import Outputs
from coopreg_ros.robots import MOBILE

EXAMPLE = "coopreg export formation --backend real --out robots"
COMMANDS = "commands.txt"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this verb's arguments."""
    common.add_scenario(parser)
    parser.add_argument(
        "--out", type=common.path, metavar="DIR", required=True, help="the folder to write into"
    )
    common.add_deployment(parser)
    parser.add_argument("--force", action="store_true", help="replace files that differ")


def main(arguments: Namespace, interrupt: Interrupt) -> int:
    """Write the files, and print the lines that start the nodes."""
    folder = arguments.out.absolute()
    Outputs(out=folder).prepare()
    scenario, _ = common.solvable(arguments, interrupt)
    nodes = make_plan(scenario, common.deployment(arguments, scenario))
    for node in nodes:
        _warn_if_unlimited(node)
    files = {folder / node.file_name: node.parameter_text() for node in nodes}
    for file, text in files.items():
        if file.exists() and not arguments.force and file.read_bytes() != text.encode():
            raise InputError(f"{file}: exists with other contents. Use --force to replace it.")
    lines = [_run_line(node, folder) for node in nodes]
    files[folder / COMMANDS] = "\n".join(lines) + "\n"
    folder.mkdir(parents=True, exist_ok=True)
    for file, text in files.items():
        file.write_text(text, encoding="utf-8")
    print("\n".join(lines))
    return 0


def _warn_if_unlimited(node: NodePlan) -> None:
    if node.executable != "robot":
        return
    if node.parameters["robot.type"] in MOBILE and "robot.max_linear" not in node.parameters:
        print(f"warning: {node.namespace!r}: {NO_SPEED_LIMIT}.", file=sys.stderr)
    if "robot.interface" in node.parameters and "robot.max_speed" not in node.parameters:
        print(f"warning: {node.namespace!r}: {NO_JOINT_LIMIT}.", file=sys.stderr)


def _run_line(node: NodePlan, folder: Path) -> str:
    command = ["ros2", "run", "coopreg_ros", node.executable]
    parameters = ["--params-file", str(folder / node.file_name)]
    return shlex.join([*command, "--ros-args", *parameters, *node.remap_arguments()])
