"""Make figures and metrics from a recording."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from coopreg_ros.cli.common import add_namespace, add_results, path
from coopreg_ros.exit_handling import Interrupt
from coopreg_ros.optional_imports import needing_rosbags
from coopreg_ros.results.output_files import Outputs, print_notes

EXAMPLE = "coopreg report bag --out results"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this verb's arguments."""
    parser.add_argument(
        "bag", type=path, metavar="BAG", help="a rosbag2 folder, or one .mcap or .db3 file"
    )
    add_namespace(parser, "the fleet's namespace, if the bag holds several", None)
    add_results(parser)


def main(arguments: Namespace, interrupt: Interrupt) -> int:
    """Read the bag, and deliver the same results as a run does."""
    outputs = Outputs(arguments.out, arguments.csv)
    outputs.prepare(arguments.bag)
    with needing_rosbags():
        from coopreg_ros.results.bag_reader import read_bag
    with interrupt.abrupt():
        trace, notes = read_bag(arguments.bag, outputs.csv, arguments.namespace)
    print_notes(notes)
    outputs.deliver(trace)
    return 0
