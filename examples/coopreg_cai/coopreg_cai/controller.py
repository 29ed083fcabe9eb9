"""Feedforward for an S that is still being learnt: ``u = K (x - X xi) + U xi``.

X and U solve the regulator equations of the sampled plant, anew whenever that S has moved.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, solve_discrete_are

import coopreg_ros


class LearningFeedforward(coopreg_ros.Controller):
    """K is the LQR gain for ``weight`` on each state and 1 on each input."""

    needs_S = False

    def __init__(self, agent: Any, weight: float = 10.0) -> None:
        self.agent, (n, m) = agent, agent.B.shape
        A, B, _, _ = self.sampled(np.zeros((len(agent.xi0),) * 2))
        P = solve_discrete_are(A, B, weight * np.eye(n), np.eye(m))
        self.K = -np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
        self.solved_for: Any = np.inf

    def sampled(self, S: NDArray[Any]) -> list[NDArray[Any]]:
        """Return A, B, E and S over one period."""
        agent, (n, m), q = self.agent, self.agent.B.shape, len(S)
        joint = np.zeros((n + m + q, n + m + q))
        joint[:n], joint[-q:, -q:] = np.hstack([agent.A, agent.B, agent.E]), S
        step = expm(joint * agent.h)
        return [*np.hsplit(step[:n], [n, n + m]), step[-q:, -q:]]

    def step(self, x: Any, y: NDArray[Any], xi: NDArray[Any]) -> NDArray[Any]:
        agent, S, q = self.agent, self.observer.S, len(xi)
        if np.abs(S - self.solved_for).max() > 1e-13:
            A, B, E, flow = self.sampled(S)
            system = np.block([[A, B], [agent.C, agent.Du]])
            states = np.diag(np.arange(len(system)) < len(A)) @ np.eye(*system.shape)
            left = np.kron(system, np.eye(q)) - np.kron(states, flow.T)
            both = np.linalg.lstsq(left, -np.vstack([E, agent.D]).ravel(), rcond=None)[0]
            (self.X, self.U), self.solved_for = np.vsplit(both.reshape(-1, q), [len(A)]), S
        return self.K @ (x - self.X @ xi) + self.U @ xi
