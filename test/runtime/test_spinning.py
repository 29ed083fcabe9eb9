"""The wait between two ticks, on both executors."""

import sys

import pytest

rclpy = pytest.importorskip("rclpy")
from std_msgs.msg import Int32

from coopreg_ros.runtime.spinning import make_executor, spin_for

pytestmark = [pytest.mark.ros, pytest.mark.realtime, pytest.mark.timing]


@pytest.fixture(params=["events", "default"])
def executor(request, monkeypatch, probe):
    monkeypatch.setenv("COOPREG_EXECUTOR", request.param)
    executor = make_executor()
    yield executor
    executor.shutdown()


@pytest.fixture
def countdown(executor):
    """Return a publisher whose node answers each number with the next lower, and what it heard."""
    node, heard = rclpy.create_node("countdown"), []
    publisher = node.create_publisher(Int32, "count", 10)

    def answer(message):
        heard.append(message.data)
        if message.data < 0:
            raise ValueError("below zero")
        if message.data:
            publisher.publish(Int32(data=message.data - 1))

    node.create_subscription(Int32, "count", answer, 10)
    executor.add_node(node)
    publisher.publish(Int32(data=0))
    spin_for(executor, 0.3)
    assert heard.pop() == 0
    yield publisher, heard
    executor.remove_node(node)
    node.destroy_node()


def test_waiting_messages_and_their_answers_come_before_the_next_tick(executor, countdown):
    publisher, heard = countdown
    publisher.publish(Int32(data=4))
    spin_for(executor, 1e-6)
    assert heard == [4, 3, 2, 1, 0]


def test_flood_does_not_hold_up_the_next_tick_for_ever(executor, countdown):
    publisher, heard = countdown
    publisher.publish(Int32(data=10**6))
    spin_for(executor, 1e-6)
    assert heard[-1] > 0


def test_callbacks_error_is_raised(executor, countdown):
    publisher, _ = countdown
    publisher.publish(Int32(data=-1))
    with pytest.raises(ValueError, match="below zero"):
        spin_for(executor, 1e-6)


def test_waiting_leaks_no_memory(executor):
    spin_for(executor, 0.01)
    before = sys.getallocatedblocks()
    for _ in range(3000):
        spin_for(executor, 1e-4)
    assert sys.getallocatedblocks() - before < 300
