"""Runs plug-in observers where the built-in ones run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from coopreg_ros.control.laws.informed_observer import InformedObserver
from coopreg_ros.control.stamped_samples import Heard
from coopreg_ros.design.plugin_calls import Members, PluginSpec
from coopreg_ros.errors import InputError
from coopreg_ros.model.base import Array
from coopreg_ros.model.plugin_interface import AgentInfo, Sample

_LONGEST_COAST = 1000  # periods


class ObserverWrapper(InformedObserver):
    """For informed agents it is the paper's observer, unless the plug-in has a ``sense``."""

    def __init__(self, orders: Sequence[PluginSpec], *arguments: Any) -> None:
        super().__init__(*arguments)
        self.members, self._batched = Members(orders, _prepare), self.xi.ndim > 1
        informed, first = orders[0].told.informed, self.members.instances[0]
        self._method = "sense" if informed else "step"
        self.fitted, self.hears_state = not hasattr(first, self._method), not informed
        self.rests, self.picky = self.rests and self.fitted, False
        self._count, self._size = len(orders), None
        if hasattr(type(first), "message"):
            self._size = np.size(self.members.call(0, getattr, first, "message"))
        self.show()

    @property
    def width(self) -> int:
        return self._size if self._size and self.hears_state else len(self.shown)

    def step(self, heard: Heard) -> None:
        if self.fitted:
            super().step(heard)
        else:
            self._step(heard.samples())
        self.show()

    def coast(self, steps: int) -> None:
        if self.fitted:
            super().coast(steps)
        for _ in () if self.fitted else range(min(steps, _LONGEST_COAST)):
            self._step([])
        self.show()

    def _step(self, samples: list[Sample]) -> None:
        for agents, instance in self.members.groups:
            own = samples
            if self._batched and not isinstance(agents, slice):
                own = [
                    Sample(*(part[..., agents][()] for part in s))
                    for s in samples
                    if s.weight[agents]
                ]
            self.members.call(agents, getattr(instance, self._method), own)

    def show(self) -> None:
        """Take the plug-ins' signals. Where the paper's observer runs, first give them its xi."""
        members, count = self.members, self._count

        def read(attribute: str, *rows: int) -> Array:
            values = members.gather(attribute, np.zeros((*rows, count)))
            return values if self._batched else values[..., 0]

        if self.fitted:
            for agents, instance in members.groups:
                instance.xi = self.xi.reshape(-1, count)[:, agents].copy()
        else:
            self.xi = read("xi", len(self.S))
            self.gain = read("gain")
            self.ready = read("ready") > 0
        if self._size:
            self.message = read("message", self._size)


def _prepare(instance: Any, told: AgentInfo) -> None:
    if "message" in vars(instance) and not hasattr(type(instance), "message"):
        raise InputError(f"{type(instance).__name__}.message must be a property of the class.")
    if not hasattr(instance, "xi"):
        instance.xi = told.xi0
