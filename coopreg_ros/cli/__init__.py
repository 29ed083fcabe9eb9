"""The ``coopreg`` command, a file a verb.

A verb has a docstring, an ``EXAMPLE``, ``add_arguments(parser)`` and ``main(arguments,
interrupt)``, which returns the exit status.
"""

from __future__ import annotations

import argparse
from importlib import import_module

from coopreg_ros import __version__
from coopreg_ros.exit_handling import Interrupt, execute

VERBS = ("check", "pin", "simulate", "sweep", "run", "goto", "stop", "park", "report", "export")


def _dispatch(interrupt: Interrupt) -> int:
    parser = argparse.ArgumentParser(
        prog="coopreg",
        description="Make a fleet of unlike machines follow one reference that few of them see.",
        epilog="Exit status: 0 done; 1 the run diverged or broke off; 2 the input is wrong or the "
        "problem unsolvable. Example: coopreg simulate paper_example --out results",
    )
    parser.add_argument("--version", action="version", version=__version__)
    verbs = parser.add_subparsers(required=True, metavar="VERB")
    for name in VERBS:
        verb = import_module(f"{__name__}.{name}")
        own = verbs.add_parser(
            name,
            help=verb.__doc__,
            description=verb.__doc__,
            epilog=f"example:\n  {verb.EXAMPLE}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        verb.add_arguments(own)
        own.set_defaults(main=verb.main)
    arguments = parser.parse_args()
    return int(arguments.main(arguments, interrupt))


def main() -> int:
    """Run the command line."""
    return execute(_dispatch)
