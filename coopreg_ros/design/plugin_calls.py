"""Builds plug-ins and calls them, so that whatever goes wrong in one is laid at its door."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from typing import Any, NamedTuple

import numpy as np

from coopreg_ros.errors import InputError, RunError, UnsolvableError
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.linear_systems import Exosystem, PlantModel
from coopreg_ros.model.plugin_interface import AgentInfo, NamedPlugin


class PluginSpec(NamedTuple):
    """A plug-in for one agent. It is ``alone`` if it must not be stepped in a batch."""

    part: NamedPlugin
    told: AgentInfo
    alone: bool = True


def told_of(
    name: str,
    part: NamedPlugin,
    exosystem: Exosystem,
    plant: PlantModel,
    offset: Array,
    xi0: Array | None,
    informed: bool,
    h: float,
) -> AgentInfo:
    """Return what a part may know. Each gets its own copies."""
    S = exosystem.S if informed or part.cls.needs_S or part.kind == "plant" else None
    model: dict[str, Any] = vars(plant.as_given()) | {"Du": plant.direct}
    xi0 = np.zeros(len(exosystem.S)) if xi0 is None else xi0
    return deepcopy(AgentInfo(name, h, informed, S, exosystem.F, xi0, **model, offset=offset))


def parts_of(scenario: Scenario, agents: Sequence[Agent], kind: str) -> list[PluginSpec]:
    """Return the orders for a batch's plug-ins of one kind, if it has them."""
    return [
        PluginSpec(
            part,
            told_of(
                a.name.rpartition("/")[2],
                part,
                scenario.exosystem,
                a.plant,
                a.offset,
                a.xi0,
                a.informed,
                scenario.h,
            ),
            a.robot is not None or (kind != "plant" and {"observer", "controller"} <= set(a.parts)),
        )
        for a in agents
        if (part := a.parts.get(kind))
    ]


def blame(order: PluginSpec, error: BaseException | None = None) -> str:
    """Name a plug-in, and with an error give the traceback from its own code on."""
    part, cls = order.part, order.part.cls
    who = f"the {part.kind} {part.name!r} ({cls.__module__}.{cls.__qualname__})"
    if error is None:
        return who
    frames = error.__traceback__ and error.__traceback__.tb_next
    return (
        f"{who} failed:\n{''.join(traceback.format_exception(type(error), error, frames)).rstrip()}"
    )


def build(order: PluginSpec) -> Any:
    """Return a plug-in's instance. It may refuse its agent with one of our own errors."""
    try:
        return order.part.cls(order.told, **deepcopy(order.part.settings))
    except (InputError, UnsolvableError) as error:
        raise UnsolvableError(f"{blame(order)}: {error}") from None
    except Exception as error:
        raise UnsolvableError(blame(order, error)) from None


class Members:
    """Some agents' instances of one class. Signals have a last axis of agents.

    ``groups`` pairs each instance with its agents: a column's number, or all for a batch.
    """

    def __init__(
        self, orders: Sequence[PluginSpec], prepare: Callable[[Any, AgentInfo], None]
    ) -> None:
        self._orders, self.instances = orders, [build(order) for order in orders]
        for instance, order in zip(self.instances, orders, strict=True):
            prepare(instance, order.told)
        self.groups: list[tuple[Any, Any]] = list(enumerate(self.instances))
        if (
            len(orders) > 1
            and orders[0].part.cls.batched
            and not any(each.alone for each in orders)
        ):
            whole = _stacked(self.instances)
            self.groups = self.groups if whole is None else [(slice(None), whole)]

    def call(self, agents: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return what a plug-in's function returns."""
        try:
            return function(*arguments)
        except Exception as error:
            raise RunError(self._blame(agents, error)) from None

    def put(self, agents: Any, what: str, value: Any, into: Array) -> None:
        """Write what a plug-in gave into its agents' columns, if it fits."""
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
        order = self._orders[0 if isinstance(agents, slice) else agents]
        others = " and its batch" * isinstance(agents, slice)
        return f"agent {order.told.name!r}{others}: {blame(order, error)}"


def _stacked(instances: Sequence[Any]) -> Any:
    """Return one instance for all, or None if they differ in more than their numbers."""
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
