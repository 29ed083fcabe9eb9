"""The observers by the names that ``design.observers`` gives them."""

from __future__ import annotations

from collections.abc import Sequence

from coopreg_ros.control.laws.informed_observer import InformedObserver
from coopreg_ros.control.laws.observer_base import ObserverBase
from coopreg_ros.control.laws.output_observer import OutputObserver
from coopreg_ros.control.laws.state_observer import StateObserver
from coopreg_ros.control.plugins.observer_wrapper import ObserverWrapper
from coopreg_ros.design.observers import ObserverGains
from coopreg_ros.design.plugin_instances import PluginSpec
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import Exosystem
from coopreg_ros.model.settings import ObserverSettings

OBSERVERS: dict[str, type[ObserverBase]] = {
    "informed": InformedObserver,
    "state": StateObserver,
    "output": OutputObserver,
}


def make_observer(
    exosystem: Exosystem,
    gains: ObserverGains,
    settings: Sequence[ObserverSettings],
    xi0: Sequence[Array],
    period: int,
    batched: bool,
    plugins: Sequence[PluginSpec] = (),
) -> ObserverBase:
    """Return the observer of one agent or of a batch.

    ``plugins`` has each agent's plug-in, and is empty for a built-in observer. The other arguments
    are those of ``ObserverBase``.
    """
    if plugins:
        return ObserverWrapper(plugins, exosystem, gains, settings, xi0, period, batched)
    return OBSERVERS[gains.kind](exosystem, gains, settings, xi0, period, batched)
