"""A user's observer, for the tests of plug-ins and sweeps."""

import numpy as np
from scipy.linalg import expm

import coopreg_ros


class Consensus(coopreg_ros.Observer):
    batched = True

    def __init__(self, agent, mu=3.0):
        self.flow, self.step_size, self.S = expm(agent.S * agent.h), mu * agent.h, agent.S

    def step(self, heard):
        def times(M, x):
            return np.einsum("ij...,j...->i...", M, x)

        pull = sum(s.weight * (s.values + s.age * times(self.S, s.values) - self.xi) for s in heard)
        self.xi = times(self.flow, self.xi + self.step_size * pull)
