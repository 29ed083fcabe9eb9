"""Send the formation to a goal, and wait until its robots have arrived."""

from __future__ import annotations

import math
import re
import sys
import time
from argparse import ArgumentParser, Namespace
from contextlib import suppress

from coopreg_ros.cli.common import add_namespace
from coopreg_ros.errors import InputError
from coopreg_ros.exit_handling import Interrupt
from coopreg_ros.optional_imports import needing_ros
from coopreg_ros.runtime.goto_messages import Request

EXAMPLE = "coopreg goto 2 -1.5 1.57 --timeout 60"
_SHOW_PERIOD = 2.0  # s between two lines on the progress
_LARGEST_USUAL_YAW = 6.3  # rad: a whole turn, rounded up. More was probably meant in degrees.


def add_arguments(parser: ArgumentParser) -> None:
    """Add this verb's arguments."""
    # Before Python 3.14, argparse takes -1e-3 and -2. for options.
    parser._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)
    parser.add_argument("x", type=float, metavar="X", help="in m, in the fleet's frame")
    parser.add_argument("y", type=float, metavar="Y", help="in m. The height is kept")
    parser.add_argument(
        "yaw", type=float, nargs="?", metavar="YAW", help="in rad, for a formation that turns"
    )
    parser.add_argument(
        "--timeout", type=float, metavar="S", help="give up after so many seconds of wall time"
    )
    add_namespace(parser, "the fleet under /NS")


def main(arguments: Namespace, interrupt: Interrupt) -> int:
    """Hold the goal until the fleet has arrived. Any other end withdraws it."""
    yaw = arguments.yaw
    if not all(map(math.isfinite, (arguments.x, arguments.y, yaw or 0.0))):
        raise InputError("The goal is refused: it is not finite. Give X, Y and YAW as numbers.")
    if arguments.timeout is not None and not arguments.timeout > 0:
        raise InputError("--timeout must be above 0.")
    request = Request(x=arguments.x, y=arguments.y, yaw=yaw or 0.0, has_yaw=yaw is not None)
    shown_at = -math.inf

    def show(progress: str) -> None:
        nonlocal shown_at
        if time.monotonic() - shown_at > _SHOW_PERIOD:
            shown_at = time.monotonic()
            with suppress(OSError):  # A terminal that has gone must not prevent the withdrawal.
                print(progress, file=sys.stderr)

    if abs(request.yaw) > _LARGEST_USUAL_YAW:
        degrees = math.degrees(math.remainder(request.yaw, math.tau))
        print(f"note: YAW is in rad, so {request.yaw:g} faces {degrees:.0f}°.", file=sys.stderr)
    with needing_ros():
        from coopreg_ros.runtime.goto_command import goto
    print(
        goto(arguments.namespace, request, arguments.timeout, lambda: not interrupt.requested, show)
    )
    return 0
