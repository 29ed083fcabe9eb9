"""The base class of an agent's nodes, and the parameters that they all have."""

from __future__ import annotations

from typing import Any

from coopreg_ros.model.linear_systems import Disturbances, Exosystem, PlantModel
from coopreg_ros.model.settings import Safety
from coopreg_ros.nodes.common.agent_parameters import AgentParameters
from coopreg_ros.runtime.base_node import TIMING, FleetNode
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.parameters import Table, table_of

AGENT: Table = {
    **TIMING,
    **table_of("exosystem", Exosystem),
    **table_of("plant", PlantModel),
    **table_of("disturbances", Disturbances),
    **table_of("safety", Safety),
    "offset": ("", "The output's constant offset from the reference. Default: zeros."),
}


class AgentNode(FleetNode):
    """A node that knows one agent's model."""

    def __init__(self, host: Host, name: str, **options: Any) -> None:
        super().__init__(host, name, **options)
        agent_name = self.get_namespace().rpartition("/")[2]
        self.setup = AgentParameters(self.settings, self.period, agent_name)
