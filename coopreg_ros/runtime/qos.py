"""The quality of service that the nodes publish and subscribe with."""

from __future__ import annotations

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

DEPTH = 10
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def publisher_qos(lockstep: bool) -> QoSProfile:
    """Return the QoS to publish with. In lockstep a late subscriber gets the first sample too."""
    if lockstep:
        return QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    return QoSProfile(depth=DEPTH)


def subscriber_qos(lockstep: bool, depth: int = DEPTH) -> QoSProfile:
    """Return the QoS to subscribe with. Best effort matches every publisher and never waits."""
    if lockstep:
        return publisher_qos(lockstep)
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
