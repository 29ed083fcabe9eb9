"""Runs plug-in controllers where the built-in ones run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from coopreg_ros.control.laws.controller_base import ControllerBase
from coopreg_ros.design.plugin_calls import Members, PluginSpec
from coopreg_ros.model.base import Array
from coopreg_ros.model.plugin_interface import AgentInfo


class ControllerWrapper(ControllerBase):
    """A plug-in is not stepped while its agent is held, so nothing in it winds up meanwhile."""

    def __init__(self, orders: Sequence[PluginSpec], *arguments: Any) -> None:
        super().__init__(*arguments)
        self.members, told = Members(orders, _prepare), orders[0].told
        self.reads_state = orders[0].part.cls.reads_state and told.Cm is None
        self._applied, self._q = self.u, len(told.xi0)

    def wanted(self, x: Array, y: Array, xi: Array, share: Array | float) -> Array:
        members, shape = self.members, self.u.shape
        x, y, xi, applied = (
            each.reshape(len(each), -1).copy() for each in (x, y, xi, self._applied)
        )
        u, free = np.zeros(applied.shape), np.broadcast_to(share, applied.shape[1:])
        for agents, instance in members.groups:
            if free[agents].any():
                instance.applied = applied[:, agents]
                state = x[:, agents] if self.reads_state else None
                members.put(
                    agents,
                    "its input",
                    members.call(agents, instance.step, state, y[:, agents], xi[:, agents]),
                    u,
                )
        self._applied = u.reshape(shape)
        return self._applied

    def unwind(self, shortfall: Array) -> None:
        self._applied = self._applied + shortfall

    def aim(self, x: Array, y: Array, xi: Array, first: bool, agents: Array | bool = True) -> None:
        """Do nothing: how it starts is its own affair."""

    def guess(self, agent: int, x: Array, y: Array) -> Array:
        return np.zeros(self._q)

    def reset(self) -> None:
        self._applied = np.zeros(self.u.shape)


def _prepare(instance: Any, told: AgentInfo) -> None:
    instance.applied = np.zeros(told.B.shape[1])
