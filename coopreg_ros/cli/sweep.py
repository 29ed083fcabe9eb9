"""Simulate every combination of some keys' values, over many seeds."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from coopreg_ros.cli.common import add_scenario, path
from coopreg_ros.errors import InputError, RunError
from coopreg_ros.exit_handling import Interrupt
from coopreg_ros.optional_imports import needing
from coopreg_ros.results.metrics_table import aligned
from coopreg_ros.results.output_files import Outputs
from coopreg_ros.scenario.load import load_scenario
from coopreg_ros.scenario.yaml_tree import Entry, parse

EXAMPLE = "coopreg sweep paper_example --vary network.loss=0,0.3,0.6 --seeds 20 --out results"
_MOST_PRINTED = 50  # combinations
_CONNECT_TIMEOUT = 10  # s


def add_arguments(parser: ArgumentParser) -> None:
    """Add this verb's arguments."""
    add_scenario(parser)
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A,B",
        help="a dotted scenario key and its values, as YAML. Repeat it for more keys",
    )
    parser.add_argument(
        "--seeds",
        type=int,
        metavar="N",
        help="run each with the seeds 0 to N - 1. Default: the scenario's",
    )
    parser.add_argument("--csv", type=path, metavar="FILE", help="write a row a run here")
    parser.add_argument(
        "--out", type=path, metavar="DIR", help="write report.html and the figures here"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the Dask cluster of this scheduler"
    )


def main(arguments: Namespace, interrupt: Interrupt) -> int:
    """Sweep, and deliver what there is even after an interrupt."""
    from coopreg_ros.sweeps import result_rows, variants  # No other verb should wait for these.

    Outputs(arguments.out, arguments.csv).prepare(arguments.scenario)
    vary = dict(map(_varied, arguments.vary))
    if len(vary) < len(arguments.vary):
        raise InputError("--vary names a key twice. Give all its values at once.")
    with interrupt.abrupt():
        runs = variants.Variants.of(load_scenario(arguments.scenario), vary, arguments.seeds)
    with _executor(arguments.scheduler) as executor:
        sweep = result_rows.run_sweep(
            runs, executor, arguments.csv, lambda: not interrupt.requested
        )
    headings, *rows = result_rows.summary(sweep)
    lines = [aligned([headings, *rows[:_MOST_PRINTED]])]
    if len(rows) > _MOST_PRINTED:
        lines.append(f"(the first {_MOST_PRINTED} combinations; --out lists all)")
    print(*lines, *result_rows.verdict(sweep), sep="\n", flush=True)
    if arguments.out and sweep:
        from coopreg_ros.sweeps.figures import write_report  # matplotlib is slow to import

        print(f"Report: {write_report(sweep, arguments.out)}")
    if sweep.failure:
        raise RunError(sweep.failure)
    return 0


def _varied(text: str) -> tuple[str, list[Any]]:
    key, _, values = (part.strip() for part in text.partition("="))
    if not (key and values):
        raise InputError(f"--vary {text}: write it as KEY=A,B, such as network.loss=0,0.3.")
    return key, _plain(parse(f"[{values}]", f"--vary {key}"))


def _plain(entry: Entry) -> Any:
    if isinstance(entry.value, dict):
        return {key: _plain(each) for key, each in entry.value.items()}
    return list(map(_plain, entry.value)) if isinstance(entry.value, list) else entry.value


@contextmanager
def _executor(address: str | None) -> Iterator[Executor | None]:
    if not address:
        yield None
        return
    with needing("Dask", "dask", "Run pip install distributed"):
        from distributed import Client
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
