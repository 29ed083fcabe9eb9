"""The fleet as a skilled user would simulate it without this package."""

from collections.abc import Callable
from typing import Any

import control
import numpy as np
from scipy.linalg import block_diag, expm, solve_continuous_are
from scipy.sparse import csr_matrix

from coopreg_ros import Scenario

S, F, L = np.array([[0.0, 1], [-2, 0]]), np.array([[0.0, -2]]), np.array([[0], [1.5]])
KX, KZ, G2 = np.array([[-4.95, -2.85]]), np.array([[8.1, 0.3]]), np.array([[0.0], [1]])
P = solve_continuous_are(S, np.eye(2), np.eye(2), np.eye(2))
GAMMA = P @ P


def python_control(scenario: Scenario) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function from sample times to errors: the sampled fleet as an interconnection.

    Each agent is one subsystem whose outputs are states, so no algebraic loop is iterated.
    """
    h, agents = scenario.h, list(scenario.agents.values())
    turn, number = expm(S * h), {name: i + 1 for i, name in enumerate(scenario.agents)}
    informed = (expm((S + L @ F) * h) - turn) @ np.linalg.pinv(F) @ F
    model = control.c2d(control.ss(S, G2, np.eye(2), 0), h)

    def subsystem(agent: Any) -> Any:
        plant, n = agent.true_plant, len(agent.links)
        joint = block_diag(plant.A, 0, S)
        joint[:2, 2:] = np.hstack([plant.B, plant.E])
        A, B, E = np.split(expm(joint * h)[:2], [2, 3], axis=1)
        # From (x, z, xi, d, v) to the next (x, z).
        loop = np.block(
            [
                [A + B @ KX, B @ KZ, np.zeros((2, 3)), E],
                [model.B @ plant.C, model.A, model.B @ plant.D, np.zeros((2, 3))],
            ]
        )

        def update(_t: float, state: Any, inputs: Any, _parameters: Any) -> Any:
            xi, d, v = state[4:6], state[6], inputs[:2]
            if agent.informed:
                xi = turn @ xi + informed @ (xi - v)
            else:
                zeta = n * xi - inputs[2:]
                a = n * d * (1 + zeta @ P @ zeta) ** 3 * h
                xi = turn @ (xi + np.expm1(-a) * zeta / n)
                d = d - h * (zeta @ GAMMA @ zeta) * np.expm1(-2 * a) / (2 * a)
            return np.concatenate([loop @ np.concatenate([state, v]), xi, [d]])

        return control.nlsys(
            update,
            lambda _t, x, _u, _p: x[[4, 5, 0]],
            inputs=4,
            outputs=3,
            states=7,
            dt=h,
            name=agent.name,
        )

    source = control.ss(turn, np.zeros((2, 1)), np.eye(2), 0, h, name="exosystem")
    connections = []
    for agent in agents:
        i, senders = number[agent.name], [number.get(name, 0) for name in agent.links]
        connections += [[(i, k), (0, k)] for k in (0, 1)]
        connections += [[(i, 2 + k), *((j, k) for j in senders)] for k in (0, 1)]
    system = control.interconnect(
        [source, *map(subsystem, agents)],
        connections,
        inplist=[(0, 0)],
        outlist=[[(i, 2), (0, 1, 2.0)] for i in number.values()],
        check_unused=False,
    )
    start = np.concatenate(
        [
            scenario.course.v0,
            *(
                [*a.x0, 0, 0, *(np.zeros(2) if a.xi0 is None else a.xi0), a.observer.initial_gain]
                for a in agents
            ),
        ]
    )
    return lambda times: control.input_output_response(system, times, 0, start).outputs.T


def continuous(scenario: Scenario) -> tuple[Callable[[float, np.ndarray], np.ndarray], np.ndarray]:
    """Return the paper's equations, with a row for each scalar state, and their start."""
    agents, size = list(scenario.agents.values()), len(scenario.agents)
    number = {name: i for i, name in enumerate(scenario.agents)}
    edges = np.array(
        [(i, number[j]) for i, a in enumerate(agents) if not a.informed for j in a.links]
    )
    adjacency = csr_matrix((np.ones(len(edges)), edges.T), shape=(size, size))
    degree = np.bincount(edges[:, 0], minlength=size).astype(float)
    a1, a2, sigma = np.array([[*a.true_plant.A[1], a.plant.E[0, 0]] for a in agents]).T.copy()
    gains = np.hstack([KX, KZ])[0]

    def rates(_t: float, state: np.ndarray) -> np.ndarray:
        v, rows, result = state[:2], state[2:].reshape(7, size), np.empty_like(state)
        (x1, x2, z1, z2, xi1, xi2, d), out = rows, result[2:].reshape(7, size)
        zeta = np.array([degree * xi1 - adjacency @ xi1, degree * xi2 - adjacency @ xi2])
        weighted = P @ zeta
        root = 1 + np.einsum("in,in->n", zeta, weighted)
        result[:2] = S @ v
        out[0], out[1] = x2 + sigma * v[0], a1 * x1 + a2 * x2 + 2 * (gains @ rows[:4]) + v[1]
        out[2], out[3] = z2, x1 - 2 * z1 + 2 * xi2
        out[4:6] = S @ rows[4:6] - d * root * root * root * zeta
        out[4:6, 0] += L @ F @ (rows[4:6, 0] - v)
        out[6] = np.einsum("in,in->n", weighted, weighted)
        return result

    rows = np.array(
        [
            [*a.x0, 0, 0, *(np.zeros(2) if a.xi0 is None else a.xi0), a.observer.initial_gain]
            for a in agents
        ]
    ).T
    return rates, np.concatenate([scenario.course.v0, rows.ravel()])
