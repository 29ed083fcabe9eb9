"""Nodes on several hosts, which are network namespaces that only reach each other."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import COOPREG, Process, export, lone, quick_fleet, write

pytestmark = [pytest.mark.ros, pytest.mark.realtime]
PARTS = ("exosystem,agent1", "agent2,agent3", "agent4")


def ip(words, **options):
    return subprocess.run(
        ["ip", *words.split()], check=True, capture_output=True, text=True, **options
    ).stdout


@pytest.fixture
def hosts():
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("needs root, iproute2 and nftables")
    switch, *names = made = [f"coopreg{os.getpid()}_{i}" for i in range(4)]
    try:
        ip(f"netns add {switch}")
    except subprocess.CalledProcessError as error:
        pytest.skip(f"cannot make a network namespace: {error.stderr}")
    try:
        ip(f"-n {switch} link add name br0 up type bridge mcast_snooping 0")
        for i, name in enumerate(names):
            ip(f"netns add {name}")
            ip(f"-n {switch} link add port{i} type veth peer name eth0 netns {name}")
            ip(f"-n {switch} link set port{i} master br0 up")
            ip(f"-n {name} address add 10.77.0.{i + 1}/24 dev eth0")
            for device in ("lo", "eth0"):
                ip(f"-n {name} link set {device} up")
            ip(f"-n {name} route add 224.0.0.0/4 dev eth0")
        yield names
    finally:
        Process.end_all()
        for name in made:
            subprocess.run(["ip", "netns", "delete", name], check=False, capture_output=True)


def on(host, command, **variables):
    """Start a command that looks for peers on the hosts' subnet, as ROS does by default."""
    environment = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
    for name in ("ROS_LOCALHOST_ONLY", "FASTDDS_BUILTIN_TRANSPORTS"):
        environment.pop(name, None)
    return Process(["ip", "netns", "exec", host, *command], env=environment | variables)


def drop(host, percent):
    """Drop this share of the packets that come to a host."""
    chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
    rules = f"""flush ruleset
    table inet faults {{
      chain in {{ type filter hook input priority 0; iif eth0 {chance} counter drop; }}
    }}"""
    ip(f"netns exec {host} nft -f -", input=rules if percent else "flush ruleset")


@pytest.mark.timing
def test_fleet_recovers_from_packet_loss_and_a_partition(hosts):
    keys = quick_fleet(4)
    keys["exosystem"]["changes"] = [{"at": 6, "v": [0, 2]}, {"at": 24, "v": [-2, 0]}]
    run = [*COOPREG, "run", write(keys), "--duration", 62]
    # Shared memory would bypass the network, since the hosts share a kernel.
    processes = [
        on(host, [*run, "--only", only, "--csv", f"{i}.csv"], FASTDDS_BUILTIN_TRANSPORTS="UDPv4")
        for i, (host, only) in enumerate(zip(hosts, PARTS, strict=True))
    ]
    while processes[0].alive and not Path("0.csv").exists():
        time.sleep(0.05)
    time.sleep(5)
    for host in hosts:
        drop(host, 30)
    time.sleep(15)
    assert "packets 0 " not in ip(f"netns exec {hosts[2]} nft list ruleset")
    for host in hosts:
        drop(host, 100 if host == hosts[2] else 0)
    time.sleep(23)  # longer than DDS's lease, so the hosts must find each other again
    drop(hosts[2], 0)
    assert [process.wait() for process in processes] == [0, 0, 0]
    assert "hears no one" in processes[2].output
    tables = [np.genfromtxt(f"{i}.csv", delimiter=",", names=True) for i in range(3)]
    for table, name in zip(tables, ("agent1", "agent3", "agent4"), strict=True):
        t, error = table["t"], np.abs(table[f"{name}e0"])
        assert error[(t > 15.5) & (t < 16.5)].max() < 1e-2
        assert error[-50:].max() < 1e-2
    assert np.nanmax(np.abs(tables[2]["agent4e0"][tables[2]["t"] > 35])) > 0.5


DRIVER = """
import rclpy
from geometry_msgs.msg import Twist
rclpy.init()
node, topic = rclpy.create_node("driver"), "/cart/cmd_vel"
node.create_subscription(Twist, topic, lambda _: print("of", node.count_publishers(topic)), 1)
rclpy.spin(node)
"""


def shares_memory(pid):
    return "/dev/shm/fast" in Path(f"/proc/{pid}/maps").read_text()


@pytest.mark.parametrize(
    ("composed", "chosen"), [(True, None), (False, None), (False, "DEFAULT")], ids=str
)
def test_robot_shares_no_lock_with_its_driver_and_needs_no_network(hosts, composed, chosen):
    keys = lone(None, {"S": "[0 0; 0 0]", "v0": [1, 0]}, robot={"type": "unicycle"})
    del keys["agents"]["cart"]["plant"]
    real = write(keys), "--backend", "real"
    command = [*COOPREG, "run", *real] if composed else export(*real)["cart/robot"]
    driver = on(hosts[0], [sys.executable, "-uc", DRIVER])
    robot = on(hosts[0], command, **({"FASTDDS_BUILTIN_TRANSPORTS": chosen} if chosen else {}))
    deadline = time.monotonic() + 30
    while driver.output.count("of 2") < 50 and time.monotonic() < deadline:
        time.sleep(0.1)
    if not shares_memory(driver.popen.pid):
        pytest.skip("this middleware uses no shared memory of Fast DDS")
    (watchdog,) = robot.children
    assert shares_memory(robot.popen.pid) == shares_memory(watchdog.pid) == bool(chosen)
    if not chosen:
        ip(f"-n {hosts[0]} link delete eth0")
        robot.signal(signal.SIGKILL)
        robot.wait()
        mark = driver.output.count("of")
        time.sleep(1)
        assert driver.output.count("of") > mark + 10
