"""Declare a dead robot parked or gone, so that the others need not wait for it."""

from __future__ import annotations

import math
from argparse import ArgumentParser, Namespace

from coopreg_ros.cli.common import add_namespace
from coopreg_ros.errors import InputError
from coopreg_ros.exit_handling import Interrupt
from coopreg_ros.optional_imports import needing_ros
from coopreg_ros.scenario.size_caps import DISTANCE

EXAMPLE = "coopreg park large"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this verb's arguments."""
    parser.add_argument("robot", metavar="ROBOT", help="it stands where it fell silent")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--gone", action="store_true", help="it is off the floor")
    where.add_argument(
        "--at", type=float, nargs=2, metavar=("X", "Y"), help="it stands here instead, in m"
    )
    parser.add_argument(
        "--radius", type=float, metavar="R", help="with --at, for one that was never heard"
    )
    add_namespace(parser, "the fleet under /NS")


def main(arguments: Namespace, interrupt: Interrupt) -> int:
    """Send the declaration until every robot that is heard has confirmed it."""
    # x, y and maybe a radius. Empty means where it fell silent, and radius 0 that it is gone.
    place = [0.0] * 3 if arguments.gone else arguments.at or []
    if arguments.radius is not None:
        if not (arguments.at and arguments.radius > 0):
            raise InputError("--radius needs --at, and must be above 0.")
        place.append(arguments.radius)
    if not math.hypot(*place) < DISTANCE:
        raise InputError(f"--at and --radius must be numbers below {DISTANCE:g} m.")
    with needing_ros():
        from coopreg_ros.runtime.park_command import park
    name = arguments.robot.strip("/")
    print(park(arguments.namespace, name, place, lambda: not interrupt.requested))
    return 0
