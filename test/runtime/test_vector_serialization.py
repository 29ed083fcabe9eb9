"""The in-place coding of vectors, against rclpy's own."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState

from coopreg_ros.runtime.vector_serialization import Vector, VectorReader, VectorWriter

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("seed", range(20))
def test_both_directions_agree_with_rclpy(seed):
    random, sent, reader = np.random.default_rng(seed), [], VectorReader()
    names = [
        "é" * random.integers(2) + "x" * random.integers(9) for _ in range(random.integers(1, 6))
    ]
    writer = VectorWriter(names)
    for status in np.repeat(["", "hold", "applied", "starting", "abc"], 3).tolist():
        stamp, values = int(random.integers(2**60)), random.normal(size=len(names))
        effort = random.normal(size=3) if status == "applied" else None
        sent.append(
            writer.write(
                Vector(stamp, values.tolist(), status, [] if effort is None else effort.tolist())
            )
        )
        expected = JointState(name=names, position=values.tolist())
        expected.effort = [] if effort is None else effort.tolist()
        expected.header.frame_id = status
        expected.header.stamp.sec, expected.header.stamp.nanosec = divmod(stamp, 10**9)
        assert deserialize_message(sent[-1], JointState) == expected
        for data in (sent[-1], serialize_message(expected)):
            read = reader.read(data)
            assert (read.stamp, list(read.values), read.status) == (stamp, list(values), status)
            assert list(read.effort) == list(expected.effort)
    assert not reader.read(sent[-1][:-12]).values
