"""A controller's subscriptions to its neighbors, or to the reference."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from coopreg_ros.control.agent.control_loop import Loop
from coopreg_ros.control.link_samples import OLDEST
from coopreg_ros.model.common_types import NEVER, Array
from coopreg_ros.model.settings import Link
from coopreg_ros.runtime import message_metadata
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.parameters import declare, table_of
from coopreg_ros.runtime.vector_serialization import Vector
from coopreg_ros.scenario.network import read_faults
from coopreg_ros.scenario.section_reader import keys_of
from coopreg_ros.sim.network.faults import LOST, Faults


class Links:
    """Checks each sample, applies the link's simulated faults, and files it with the estimator.

    In lockstep it calls ``heard`` after each sample.
    """

    def __init__(
        self,
        node: FleetNode,
        loop: Loop,
        names: list[str],
        heard: Callable[[], None],
    ) -> None:
        self._node = node
        self._loop = loop
        self._heard = heard
        self._estimator = estimator = loop.estimator
        self.newest = [NEVER] * len(names)  # stamps, lost samples included
        self.links = [self._read_link(name) for name in names]
        self._faults = [
            None if link.perfect else Faults([link], estimator.width, node.period)
            for link in self.links
        ]
        self.topics = {
            name: node.listen_to_vector(name, estimator.width, partial(self._receive, i))
            for i, name in enumerate(names)
        }
        self._topics = list(self.topics.values())

    def _read_link(self, name: str) -> Link:
        if not self._node.settings.flag("faults"):
            return Link()
        declared = declare(self._node, table_of(name, Link), self._node.host.arguments)
        section = declared.section(name, keys_of(Link))
        outages = section.matrix("outages", None, 2, None)
        seed = section.integer("seed", 0)
        return replace(read_faults(section, Link()), outages=outages, seed=seed)

    def _receive(self, link: int, stamp: int, values: Array, message: Vector) -> None:
        node = self._node
        origin = self._loop.origin
        if origin is None:
            return
        if not node.plausible(self._topics[link], stamp, self._estimator.timeout, OLDEST):
            return
        self.newest[link] = stamp
        sent_at = stamp // node.period
        lag = 1
        if faults := self._faults[link]:
            lags, received = faults.transmit(sent_at - origin, values[:, None])
            lag, values = int(lags[0]), received[:, 0]
        if lag != LOST and message.status != message_metadata.JOINING:
            self._estimator.inbox.put(
                link,
                sent_at + lag,
                stamp,
                values,
                starting=message.status == message_metadata.STARTING,
                source_stamp=message_metadata.source_stamp_of(stamp, message.velocity),
                doubtful=message.status == message_metadata.HOLD,
            )
        if node.lockstep:
            self._heard()

    def diagnose(self) -> dict[str, object]:
        """Warn of silent links, and return what each name is remapped to."""
        node = self._node
        estimator = self._estimator
        pairs = zip(self._topics, estimator.inbox.channels, strict=True)
        silent = [topic for topic, channel in pairs if channel not in estimator.live]
        waiting = node.just_started or (node.lockstep and min(self.newest, default=0) == NEVER)
        if not estimator.live and not waiting:
            node.health.warn(
                "alone", f"hears no one, and coasts on its model; silent: {', '.join(silent)}"
            )
        elif silent and not waiting:
            node.health.warn("silent", f"silent neighbors: {', '.join(silent)}")
        return {**self.topics, "live links": len(estimator.live)}
