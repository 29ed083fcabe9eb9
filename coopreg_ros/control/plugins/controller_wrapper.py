"""Runs plug-in controllers where the built-in ones run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from coopreg_ros.control.laws.controller_base import ControllerBase
from coopreg_ros.design.plugin_instances import Members, PluginSpec
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.plugin_interface import AgentInfo


class ControllerWrapper(ControllerBase):
    """A plug-in is not stepped while its agent is held, so nothing in it winds up meanwhile."""

    def __init__(self, plugins: Sequence[PluginSpec], *arguments: Any) -> None:
        """Take each agent's plug-in, and then the arguments of ``ControllerBase``."""
        super().__init__(*arguments)
        self.members = Members(plugins, _prepare)
        agent = plugins[0].info
        self.reads_state = plugins[0].part.cls.reads_state and agent.Cm is None
        self._applied = self.u  # what the plug-ins' last input became
        self._q = len(agent.xi0)

    def step_law(self, x: Array, y: Array, xi: Array, share: Array | float) -> Array:
        x, y, xi, applied = map(_copy_as_columns, (x, y, xi, self._applied))
        shares = np.broadcast_to(share, applied.shape[1:])
        u = np.zeros(applied.shape)
        for agents, instance in self.members.groups:
            if shares[agents].any():
                instance.applied = applied[:, agents]
                state = x[:, agents] if self.reads_state else None
                wanted = self.members.call(
                    agents, instance.step, state, y[:, agents], xi[:, agents]
                )
                self.members.put(agents, "its input", wanted, u)
        self._applied = u.reshape(self.u.shape)
        return self._applied

    def unwind(self, shortfall: Array) -> None:
        self._applied = self._applied + shortfall

    def initialise(
        self, x: Array, y: Array, xi: Array, first: bool, agents: Array | bool = True
    ) -> None:
        """Do nothing: a plug-in initialises itself."""

    def guess(self, agent: int, x: Array, y: Array) -> Array:
        return np.zeros(self._q)

    def reset(self) -> None:
        self._applied = np.zeros(self.u.shape)


def _copy_as_columns(signal: Array) -> Array:
    """Return a column an agent, also for one agent, in a copy that a plug-in may change."""
    return signal.reshape(len(signal), -1).copy()


def _prepare(instance: Any, agent: AgentInfo) -> None:
    instance.applied = np.zeros(agent.B.shape[1])
