"""The status that a controller's messages carry, whether its node or a batch executor steps it."""

from __future__ import annotations

from coopreg_ros.runtime import message_metadata


def estimate_status(*, joined: bool, starting: bool, doubtful: bool = False) -> str:
    """Return an estimate's status. Of those that apply, the gravest wins."""
    if not joined:
        return message_metadata.JOINING
    if doubtful:
        return message_metadata.HOLD
    return message_metadata.STARTING if starting else ""


def input_status(held: bool) -> str:
    """Return an input's status, given whether it is the safe one."""
    return message_metadata.HOLD if held else ""
