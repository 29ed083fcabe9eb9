"""Stop the running fleets, and wait until every process has confirmed."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from coopreg_ros.cli.common import add_namespace
from coopreg_ros.exit_handling import Interrupt
from coopreg_ros.optional_imports import needing_ros

EXAMPLE = "coopreg stop --namespace lab"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this verb's arguments."""
    parser.add_argument("--release", action="store_true", help="let the fleet go on")
    add_namespace(parser, "only the fleet under /NS")


def main(arguments: Namespace, interrupt: Interrupt) -> int:
    """Send the stop or its release until it is confirmed."""
    with needing_ros():
        from coopreg_ros.runtime.stop_command import switch
    print(switch(arguments.namespace, not arguments.release, lambda: not interrupt.requested))
    return 0
