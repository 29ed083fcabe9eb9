"""Seeded plants with no unstable pole, and steps that are too large for their limits."""

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import zpk2ss

from coopreg_ros import build_scenario, simulate

CONTROLLERS = ("internal_model", "feedforward", "output_feedback")
RATE = 20


def _channel(random):
    """Return A, B and C of integrators, lags and oscillators in series, maybe with a zero."""
    poles = []
    for _ in range(random.integers(1, 4)):
        speed = 10 ** random.uniform(-0.7, 0.7)
        kind = random.choice(["integrator", "lag", "oscillator"], p=[0.35, 0.35, 0.3])
        if kind == "oscillator" and len(poles) < 3:
            damping = random.choice([0, 0.02, 0.1, 0.5])
            poles += list(np.roots([1, 2 * damping * speed, speed**2]))
        else:
            poles.append(-speed * (kind == "lag"))
    zeros = []
    if len(poles) > 1 and random.random() < 0.3:
        zeros = [10 ** random.uniform(-0.3, 0.7) * random.choice([-1, -1, 1])]
    gain = np.prod([abs(pole) or 1 for pole in poles]) / np.prod(np.abs(zeros))
    return zpk2ss(zeros, poles, gain * 10 ** random.uniform(-1, 1))[:3]


def random_plant(random):
    """Return one channel or two coupled ones, in random coordinates."""
    size = 1 + (random.random() < 0.2)
    channels = [_channel(random) for _ in range(size)]
    A, B, C = (block_diag(*each) for each in zip(*channels, strict=True))
    B = B @ (np.eye(size) + random.uniform(-0.4, 0.4, (size, size)))
    T = np.linalg.qr(random.normal(size=A.shape))[0] * 10 ** random.uniform(-0.5, 0.5, len(A))
    return {"A": np.linalg.solve(T, A @ T), "B": np.linalg.solve(T, B), "C": C @ T}


def stepping(plant, step, limits=None, at=0, kinds=CONTROLLERS, **agent):
    """Return the scenario of a step of every output, with an agent for each kind of controller."""
    outputs = len(np.atleast_2d(plant["C"]))
    exosystem = {"S": 0, "v0": [0 if at else step]}
    if at:
        exosystem["changes"] = [{"at": at, "v": [step]}]
    controller = agent.pop("controller", {})
    common = {"plant": plant | {"D": -np.ones((outputs, 1))}, "neighbors": ["exosystem"], **agent}
    if limits:
        common["limits"] = limits
    agents = {kind: common | {"controller": {"type": kind, **controller}} for kind in kinds}
    return build_scenario(rate=RATE, exosystem=exosystem, agents=agents)


def stepped(*arguments, duration=60, **keys):
    return simulate(stepping(*arguments, **keys), duration=duration)


def too_large_a_step(random):
    """Return a plant, and limits with which its linear law could take a step of 1/100 to 1/2."""
    plant = random_plant(random)
    linear = stepped(plant, 1, kinds=["feedforward"]).u["feedforward"]
    allowed = np.abs(linear).max(axis=0) / 10 ** random.uniform(0.3, 2)
    system = np.block([[plant["A"], plant["B"]], [plant["C"], np.zeros(2 * linear.shape[1:])]])
    wanted = np.append(np.zeros(len(plant["A"])), np.ones(len(plant["C"])))
    steady = np.linalg.solve(system, wanted)[len(plant["A"]) :]
    size = np.maximum(allowed, np.abs(steady) * random.uniform(1.05, 2))
    rate = size * 10 ** random.uniform(-1.3, 0.7)
    limits = [{"input": size}, {"input_rate": rate}, {"input": size, "input_rate": rate}]
    return plant, limits[random.integers(3)]


def settling_time(trace, kind, step):
    return trace.t[np.flatnonzero(np.abs(trace.e[kind]).max(axis=1) > 0.02 * step).max()]


def overshoot(trace, kind, step):
    return trace.e[kind].max() / step
