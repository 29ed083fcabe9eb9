"""Runs plug-in observers where the built-in ones run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from coopreg_ros.control.laws.informed_observer import InformedObserver
from coopreg_ros.control.link_samples import Heard
from coopreg_ros.design.plugin_instances import Members, PluginSpec
from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.plugin_interface import AgentInfo, Sample

_LONGEST_COAST = 1000  # periods: a plug-in is stepped through a gap, so a longer one is cut short


class ObserverWrapper(InformedObserver):
    """For informed agents it is the paper's observer, unless the plug-in has a ``sense``."""

    def __init__(self, plugins: Sequence[PluginSpec], *arguments: Any) -> None:
        """Take each agent's plug-in, and then the arguments of ``ObserverBase``."""
        super().__init__(*arguments)
        self.members = Members(plugins, _prepare)
        self._count = len(plugins)
        self._batched = self.xi.ndim > 1
        first = self.members.instances[0]
        informed = plugins[0].info.informed
        self._method = "sense" if informed else "step"
        self._has_own_law = hasattr(first, self._method)
        self.fitted = not self._has_own_law
        self.hears_state = not informed
        self.rests = self.rests and not self._has_own_law
        self.ignores_stale = False
        self._message_size = None
        if hasattr(type(first), "message"):
            self._message_size = np.size(self.members.call(0, getattr, first, "message"))
        self._synchronise()

    @property
    def width(self) -> int:
        return (
            self._message_size if self._message_size and self.hears_state else len(self.output_map)
        )

    def step(self, heard: Heard) -> None:
        if self._has_own_law:
            self._step_plugins(heard.samples())
        else:
            super().step(heard)
        self._synchronise()

    def coast(self, steps: int) -> None:
        if self._has_own_law:
            for _ in range(min(steps, _LONGEST_COAST)):
                self._step_plugins([])
        else:
            super().coast(steps)
        self._synchronise()

    def _step_plugins(self, samples: list[Sample]) -> None:
        for agents, instance in self.members.groups:
            one_of_a_batch = self._batched and not isinstance(agents, slice)
            heard = _samples_of(agents, samples) if one_of_a_batch else samples
            self.members.call(agents, getattr(instance, self._method), heard)

    def _synchronise(self) -> None:
        """Read the plug-ins' signals. Where the paper's observer runs, first give them its xi."""
        if self._has_own_law:
            self.xi = self._read("xi", len(self.S))
            self.gain = self._read("gain")
            self.ready = self._read("ready") > 0
        else:
            for agents, instance in self.members.groups:
                instance.xi = self.xi.reshape(-1, self._count)[:, agents].copy()
        if self._message_size:
            self.message = self._read("message", self._message_size)

    def _read(self, attribute: str, *shape: int) -> Array:
        """Return an attribute of every plug-in, which has this shape for one agent."""
        values = self.members.gather(attribute, np.zeros((*shape, self._count)))
        return values if self._batched else values[..., 0]


def _samples_of(agent: int, samples: list[Sample]) -> list[Sample]:
    """Return one agent's part of a batch's samples, without the links that it lacks."""
    return [
        Sample(sample.values[..., agent], sample.age[agent], sample.weight[agent])
        for sample in samples
        if sample.weight[agent]
    ]


def _prepare(instance: Any, agent: AgentInfo) -> None:
    if "message" in vars(instance) and not hasattr(type(instance), "message"):
        raise InputError(f"{type(instance).__name__}.message must be a property of the class.")
    if not hasattr(instance, "xi"):
        instance.xi = agent.xi0
