"""How an agent starts, which follows from what its user has given and left out."""

from __future__ import annotations

from typing import NamedTuple

from coopreg_ros.model.plugin_interface import NamedPlugin
from coopreg_ros.model.settings import ControllerSettings, ObserverSettings


class Start(NamedTuple):
    """``deviation`` is the law's form.

    An agent that ``fits`` takes its first estimate from what it hears. Until then it ``waits``
    under its safe command, or else goes on as it was found.
    """

    deviation: bool
    fits: bool
    waits: bool


def start_of(
    controller: ControllerSettings,
    observer: ObserverSettings,
    *,
    informed: bool,
    has_xi0: bool,
    robot: bool,
    steered: bool = False,
    plugged: NamedPlugin | None = None,
) -> Start:
    """Return an agent's start. One whose gains are all given starts as in the paper.

    Only the deviation form feeds a ``steered`` v forward, so that stays the default there. A
    ``plugged`` observer cannot be fitted, so a robot only waits for it.
    """
    own = (observer.L, observer.poles) if informed else (observer.initial_gain,)
    watched = any(wish is not None for wish in own)
    gains = controller.Kx is not None or controller.K1 is not None
    pinned = watched and (gains or (controller.poles is not None and not robot))
    paper = controller.form == "paper" or (
        not (controller.form or steered) and (controller.Kx is not None or pinned)
    )
    if robot:
        fits = not (has_xi0 or (pinned and paper))
    else:  # Whoever tunes an observer wants to see it converge.
        fits = not (has_xi0 or paper or watched or observer.decay_rate)
    if plugged and (not informed or hasattr(plugged.cls, "sense")):
        fits = robot
    return Start(not paper, fits, fits and robot)
