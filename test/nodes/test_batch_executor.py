"""A process that steps its agents together looks, from outside, like one whose nodes each do."""

import numpy as np
import pytest
from support import quick_fleet, shipped, simulate, start, write

pytest.importorskip("rclpy")
from probe import seconds, stamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool

from coopreg_ros import build_scenario
from coopreg_ros.deploy.plan import Deployment, make_plan
from coopreg_ros.nodes.composed_process import add_nodes
from coopreg_ros.runtime.node_host import Host

pytestmark = pytest.mark.ros
TOPICS = ("state", "output", "error", "input", "estimate", "estimate_output", "gain")


def members(host):
    return (
        {node.get_namespace()[1:] for node in host.batch_executor.members}
        if host.batch_executor
        else set()
    )


def test_executor_leaves_out_an_agent_that_it_cannot_step_and_those_who_hear_it():
    keys = quick_fleet(4, agents={"agent3": {"plant": {"delay": 0.05}}})
    with Host() as host:
        add_nodes(host, make_plan(build_scenario(**keys), Deployment()))
        assert members(host) == {"agent1", "agent2"}


@pytest.mark.parametrize("name", ["paper_example", "formation", "mixed_fleet"])
def test_nodes_that_take_turns_with_the_executor_give_the_simulated_run(name, monkeypatch):
    """Each sample is stepped by the one or the other, and the states pass between them."""
    monkeypatch.setattr("coopreg_ros.nodes.batch_executor.executor._QUIET", 0.0)
    keys = shipped(name)
    scenario, expected, heard = build_scenario(**keys), simulate(keys, duration=8), {}
    with Host() as host:
        add_nodes(host, make_plan(scenario, Deployment()))
        last, now, together = list(scenario.agents)[-1], [10**15], []
        monkeypatch.setattr(host.clock, "now", lambda: now[0])
        host.bus.listen(f"/{last}/error", None, lambda m, _: heard.update({m.stamp: m.values}))
        for step in range(round(8 / scenario.h)):
            if step > 5.5 / scenario.h and step % 20 == 0:
                host.batch_executor.release()
                monkeypatch.setattr("coopreg_ros.nodes.batch_executor.executor._QUIET", 1e9)
            elif step % 20 == 10:
                monkeypatch.setattr("coopreg_ros.nodes.batch_executor.executor._QUIET", 0.0)
            host._advance(0)
            while host._deliver():
                pass
            together.append(bool(host.batch_executor.members))
            now[0] += scenario.period
    assert np.abs(np.diff(np.array(together, dtype=int))).sum() >= 6
    assert len(heard) == len(together)
    t = np.arange(len(heard)) * scenario.h
    wanted = np.column_stack([np.interp(t, expected.t, e) for e in expected.e[last].T])
    np.testing.assert_allclose(list(heard.values()), wanted, atol=1e-9)


@pytest.mark.realtime
@pytest.mark.parametrize(("size", "executor"), [(2, "default"), (30, "events")])
@pytest.mark.timing
def test_late_listener_gets_every_sample(size, executor, probe, monkeypatch):
    monkeypatch.setenv("COOPREG_EXECUTOR", executor)
    keys = quick_fleet(size, rate=20)
    start(write(keys))
    probe.until(lambda: probe.statuses[f"/agent{size}/controller"])
    heard = [probe.watch(f"/agent2/{topic}") for topic in TOPICS]
    probe.until(lambda: min(map(len, heard)) > 60)
    for messages in heard:
        gaps = np.diff([seconds(message) for message in messages])
        assert gaps.min() == pytest.approx(0.05, abs=1e-5)
        assert np.mean(gaps > 0.075) < 0.05  # A stall of the computer skips a sample.
        assert len(messages[0].name) == len(messages[0].position) > 0
    probe.enable("agent2", False)
    probe.until(lambda: heard[3][-1].header.frame_id == "hold")


@pytest.mark.realtime
def test_outside_publisher_is_heard_and_the_fleet_goes_on_after_it(probe):
    start(write(quick_fleet(2)))
    errors, estimates = probe.watch("/agent2/error"), probe.watch("/agent2/estimate")
    probe.until_small([errors], 2e-3)
    probe.send("/agent1/estimate", JointState(), listeners=1)
    mark = len(estimates)
    for _ in range(50):
        probe.send("/agent1/estimate", stamped(JointState(position=[9.0, 9.0])))
        probe.spin(0.01)
    assert max(abs(message.position[0]) for message in estimates[mark:]) > 2.5
    probe.hang_up("/agent1/estimate")
    probe.until_small([errors], 2e-3, hold=4)


@pytest.mark.realtime
def test_stop_holds_every_agent_and_their_inputs_fade_back(probe):
    start(write(quick_fleet(2)))
    errors, inputs = probe.watch("/agent2/error"), probe.watch("/agent2/input")
    probe.until_small([errors], 2e-3)
    probe.send("/stop", Bool(data=True))
    probe.until(lambda: inputs[-1].header.frame_id == "hold")
    mark = len(inputs)
    probe.until_told("/agent2/controller", "/stop is true")
    assert not np.any([message.position for message in inputs[mark:]])
    probe.send("/stop", Bool(data=False))
    probe.until_small([errors], 2e-3)
    moving = [abs(message.position[0]) for message in inputs[mark:] if message.position[0]]
    assert moving[0] < 0.1 * max(moving)
