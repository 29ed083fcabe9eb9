"""Errors that say what to install when an optional dependency is missing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from coopreg_ros.errors import InputError

ROSBAGS = "rosbags>=0.11,<0.12"


@contextmanager
def needing(what: str, extra: str, otherwise: str) -> Iterator[None]:
    """Turn a failed import into an error that says what to install."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"This needs {what} ({str(error).splitlines()[0]}). {otherwise}, or install this "
            f'package with its {extra} extra: pip install ".[{extra}]" in a checkout.'
        ) from None


def needing_ros() -> AbstractContextManager[None]:
    """Guard the import of the nodes."""
    return needing("ROS 2", "ros", "Source a ROS 2 installation")


def needing_rosbags() -> AbstractContextManager[None]:
    """Guard the import of what reads and writes bags."""
    return needing("the rosbags library", "bags", f'Run pip install "{ROSBAGS}"')
