"""Write the scenario with every designed gain filled in, so that its runs keep their numbers."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from coopreg_ros.cli import common
from coopreg_ros.errors import InputError
from coopreg_ros.exit_handling import Interrupt
from coopreg_ros.results.output_files import print_notes, write_file
from coopreg_ros.scenario.pinning import pinned_text, unpinned_notes

EXAMPLE = "coopreg pin mixed_fleet --out pinned.yaml"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this verb's arguments."""
    common.add_scenario(parser)
    parser.add_argument(
        "--out", type=common.path, metavar="FILE", required=True, help="the file to write"
    )
    parser.add_argument("--force", action="store_true", help="replace a file that differs")


def main(arguments: Namespace, interrupt: Interrupt) -> int:
    """Write the file."""
    scenario, design = common.solvable(arguments, interrupt)
    with interrupt.abrupt():
        text = pinned_text(scenario, design)
    file = arguments.out
    if file.is_file() and not arguments.force and file.read_bytes() != text.encode():
        raise InputError(f"{file}: exists with other contents. Use --force to replace it.")
    write_file(file, text)
    print_notes(unpinned_notes(scenario))
    print(f"Scenario: {file}")
    return 0
