"""Builds plug-ins and calls them, so that an error in one is reported under its name."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from typing import Any, NamedTuple

import numpy as np

from coopreg_ros.errors import InputError, RunError, UnsolvableError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.linear_systems import Exosystem, PlantModel
from coopreg_ros.model.plugin_interface import AgentInfo, NamedPlugin
from coopreg_ros.model.settings import Limits


class PluginSpec(NamedTuple):
    """A plug-in for one agent, with what it is ``told`` of that agent.

    It is ``alone`` if it must not be stepped in a batch.
    """

    part: NamedPlugin
    info: AgentInfo
    alone: bool = True


def agent_info(
    name: str,
    part: NamedPlugin,
    exosystem: Exosystem,
    plant: PlantModel,
    offset: Array,
    xi0: Array | None,
    informed: bool,
    h: float,
    limits: Limits,
) -> AgentInfo:
    """Return what a plug-in may know of its agent. Each gets its own copies of the arrays."""
    S = exosystem.S if informed or part.cls.needs_S or part.kind == "plant" else None
    model: dict[str, Any] = vars(plant.as_given()) | {"Du": plant.direct} | vars(limits)
    xi0 = np.zeros(len(exosystem.S)) if xi0 is None else xi0
    return deepcopy(AgentInfo(name, h, informed, S, exosystem.F, xi0, **model, offset=offset))


def parts_of(scenario: Scenario, agents: Sequence[Agent], kind: str) -> list[PluginSpec]:
    """Return these agents' plug-ins of one kind: "observer", "controller" or "plant"."""
    plugins = []
    for agent in agents:
        part = agent.parts.get(kind)
        if not part:
            continue
        info = agent_info(
            agent.name.rpartition("/")[2],
            part,
            scenario.exosystem,
            agent.plant,
            agent.offset,
            agent.xi0,
            agent.informed,
            scenario.h,
            agent.limits if kind == "controller" else Limits(),
        )
        paired = kind != "plant" and "observer" in agent.parts and "controller" in agent.parts
        plugins.append(PluginSpec(part, info, alone=agent.robot is not None or paired))
    return plugins


def blame(plugin: PluginSpec, error: BaseException | None = None) -> str:
    """Name a plug-in, and with an error give the traceback from its own code on."""
    part = plugin.part
    who = f"the {part.kind} {part.name!r} ({part.cls.__module__}.{part.cls.__qualname__})"
    if error is None:
        return who
    frames = error.__traceback__ and error.__traceback__.tb_next
    details = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
    return f"{who} failed:\n{details}"


def build(plugin: PluginSpec) -> Any:
    """Return a plug-in's instance, or raise UnsolvableError.

    A plug-in refuses its agent by raising one of our own errors. Any other gets a traceback.
    """
    try:
        return plugin.part.cls(plugin.info, **deepcopy(plugin.part.settings))
    except (InputError, UnsolvableError) as error:
        raise UnsolvableError(f"{blame(plugin)}: {error}") from None
    except Exception as error:
        raise UnsolvableError(blame(plugin, error)) from None


class Members:
    """Some agents' instances of one plug-in class. Signals have a last axis of agents.

    ``groups`` has a pair (agents, instance) for each instance that is to be called. ``agents``
    indexes that last axis: it is one agent's number, or a slice of all for a batched instance.
    ``prepare`` is called on each new instance, before any are batched.
    """

    def __init__(
        self, plugins: Sequence[PluginSpec], prepare: Callable[[Any, AgentInfo], None]
    ) -> None:
        self._plugins = plugins
        self.instances = [build(plugin) for plugin in plugins]
        for instance, plugin in zip(self.instances, plugins, strict=True):
            prepare(instance, plugin.info)
        self.groups: list[tuple[Any, Any]] = list(enumerate(self.instances))
        any_alone = any(plugin.alone for plugin in plugins)
        if len(plugins) > 1 and plugins[0].part.cls.batched and not any_alone:
            batch = _stacked(self.instances)
            if batch is not None:
                self.groups = [(slice(None), batch)]

    def call(self, agents: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return what a plug-in's function returns. Any error in it becomes a RunError."""
        try:
            return function(*arguments)
        except Exception as error:
            raise RunError(self._blame(agents, error)) from None

    def put(self, agents: Any, what: str, value: Any, into: Array) -> None:
        """Write what a plug-in gave into its agents' columns, or raise RunError if it is unfit."""
        wanted = into[..., agents].shape
        try:
            values = np.asarray(value)
            if values.dtype.kind not in "biuf" or (values.ndim > 1 and values.shape != wanted):
                raise ValueError
            into[..., agents] = values if into.ndim == 1 else values.reshape(wanted)
        except (ValueError, TypeError):
            raise RunError(
                f"{self._blame(agents)}: {what} must be real numbers of shape {wanted}, "
                f"not {value!r:.80}."
            ) from None

    def gather(self, attribute: str, into: Array) -> Array:
        """Fill an array with every instance's attribute."""
        for agents, instance in self.groups:
            self.put(agents, attribute, self.call(agents, getattr, instance, attribute), into)
        return into

    def _blame(self, agents: Any, error: BaseException | None = None) -> str:
        is_batch = isinstance(agents, slice)
        plugin = self._plugins[0 if is_batch else agents]
        others = " and its batch" if is_batch else ""
        return f"agent {plugin.info.name!r}{others}: {blame(plugin, error)}"


def _stacked(instances: Sequence[Any]) -> Any:
    """Return one instance for all, whose numeric attributes have a last axis of agents.

    Returns None if the instances differ in a shape, or in an attribute that is not numeric.
    """
    whole = copy(instances[0])
    for key, first in vars(whole).items():
        values = [vars(instance).get(key) for instance in instances]
        if all(isinstance(value, np.ndarray | float | int | np.number) for value in values):
            if len({np.shape(value) for value in values}) > 1:
                return None
            setattr(whole, key, np.stack(values, axis=-1))
        elif not all(
            value is first or (isinstance(value, str) and value == first) for value in values
        ):
            return None
    return whole
