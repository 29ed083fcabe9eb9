"""The observers by the names that ``design.observers`` gives them."""

from __future__ import annotations

from coopreg_ros.control.informed_observer import InformedObserver
from coopreg_ros.control.observer import Observer
from coopreg_ros.control.output_observer import OutputObserver
from coopreg_ros.control.state_observer import StateObserver

OBSERVERS: dict[str, type[Observer]] = {
    "informed": InformedObserver,
    "state": StateObserver,
    "output": OutputObserver,
}
