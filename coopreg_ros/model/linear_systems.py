"""The linear systems: the exosystem and a plant."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from coopreg_ros.model.common_types import Array, setting


@dataclass(frozen=True, eq=False)
class Exosystem:
    """``v' = S v``, ``y_v = F v``: the reference and the disturbances."""

    S: Array = setting("Exosystem matrix, q x q.")
    F: Array = setting("What informed agents see, y_v = F v, l x q. Default: identity.")
    steered: bool = setting("v is a formation's, which is fed forward, and rests unheard.", False)


@dataclass(frozen=True, eq=False)
class Course:
    """The exosystem's initial state and its jumps, which no controller knows."""

    v0: Array = setting("Initial state of the exosystem. Default: zeros.")
    changes: Array | None = setting("Jumps of v, a row each: the time in s, then the new v.", None)


@dataclass(frozen=True, eq=False)
class Leader:
    """An outside topic that supplies ``y_v``."""

    topic: str = setting("Topic of a live leader. Default: the exosystem is simulated.", "")
    type: str = setting("Its message: pose, odometry or vector (a JointState).", "pose")
    max_jump: float = setting("A longer jump of a pose is doubted for a second, m.", 1.0)
    turn: bool = setting("With no S of your own, the formation turns with the leader.", False)


@dataclass(frozen=True, eq=False)
class PlantModel:
    """``x' = A x + B u + E v``, ``y = C x + Du u``, ``e = y + D v``, with u ``delay`` s old.

    A plant with a ``dt`` is kept in delta form: x' stands for ``(x(t + dt) - x(t)) / dt``. So its
    matrices can be used like a continuous plant's wherever an approximation is enough.
    """

    A: Array = setting("State matrix, n x n.")
    B: Array = setting("Input matrix, n x m.")
    C: Array = setting("Output matrix, p x n.")
    D: Array = setting("How v enters the error, p x q. Default: -F.")
    E: Array = setting("How v disturbs the state, n x q. Default: zeros.")
    delay: float = setting("The input takes effect this much later, s.", 0.0)
    dt: float = setting("The period of a plant in discrete time, x+ = A x + B u + E v, s.", 0.0)
    Du: Array | None = setting("Feedthrough from u to y, p x m. Default: none.", None)
    Cm: Array | None = setting("All that is measured is Cm x + Dm v + Dmu u.", None)
    Dm: Array | None = setting("How v enters that measurement. Default: zeros.", None)
    Dmu: Array | None = setting("How u enters it. Default: zeros.", None)

    @property
    def sensed(self) -> int:
        """The length of the measured output: p, or the number of rows of Cm."""
        return len(self.C if self.Cm is None else self.Cm)

    @property
    def as_sensed(self) -> PlantModel:
        """The plant whose output is what is measured."""
        if self.Cm is None or self.Dm is None:
            return self
        return replace(self, C=self.Cm, D=self.Dm, Du=self.Dmu, Cm=None, Dm=None, Dmu=None)

    @property
    def direct(self) -> Array:
        """The feedthrough Du, as zeros if there is none."""
        return np.zeros((len(self.C), self.B.shape[1])) if self.Du is None else self.Du

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of states, inputs and outputs: n, m and p."""
        return len(self.A), self.B.shape[1], len(self.C)

    def as_given(self, dt: float | None = None) -> PlantModel:
        """Convert from delta form to ``x+ = A x + B u + E v``, which is what a user writes.

        An uncertainty has no dt of its own: it is given its plant's, and its A gets no identity.
        """
        dt = self.dt if dt is None else dt
        if not dt:
            return self
        A = dt * self.A + np.eye(len(self.A)) * bool(self.dt)
        return replace(self, A=A, B=dt * self.B, E=dt * self.E)

    def from_given(self) -> PlantModel:
        """Convert to delta form, which undoes ``as_given``."""
        dt = self.dt
        if not dt:
            return self
        return replace(self, A=(self.A - np.eye(len(self.A))) / dt, B=self.B / dt, E=self.E / dt)

    def __add__(self, other: PlantModel) -> PlantModel:
        """Add an uncertainty to the matrices and the delay."""
        keys = [key for key, value in vars(other).items() if value is not None and key != "dt"]
        sums = {key: getattr(self, key) + getattr(other, key) for key in keys}
        return PlantModel(**vars(self) | sums)


@dataclass(frozen=True, eq=False)
class Disturbances:
    """``w' = S w`` adds ``E w`` to one agent's ``x'``. Its controller is told only S."""

    S: Array = setting("Matrix of the agent's own disturbances w, k x k.")
    E: Array = setting("How w disturbs the state, n x k. Default: each entry adds to every input.")
    v0: Array = setting("Initial w, for a simulated plant. Default: zeros.")


def signal_generator(signals: list[tuple[str, dict[str, float]]]) -> tuple[Array, Array, Array]:
    """Return S, F and v0 such that output i of the exosystem is signal i.

    A signal is a kind, one of ``SIGNALS``, with its numbers. Frequencies are in rad/s.
    """
    blocks, v0 = [], []
    for kind, numbers in signals:
        if kind == "constant":
            blocks.append([[0.0]])
            v0 += [numbers["value"]]
        elif kind == "ramp":
            blocks.append([[0.0, 1.0], [0.0, 0.0]])
            v0 += [numbers["value"], numbers["slope"]]
        else:
            omega, phase = numbers["frequency"], numbers["phase"]
            blocks.append([[0.0, omega], [-omega, 0.0]])
            v0 += [numbers["amplitude"] * np.sin(phase), numbers["amplitude"] * np.cos(phase)]
    S = block_diag(*blocks)
    F = block_diag(*(np.eye(1, len(block)) for block in blocks))  # the first state of each block
    return S, F, np.array(v0)


# Each kind's numbers with their defaults; None marks a required one.
SIGNALS: dict[str, dict[str, float | None]] = {
    "constant": {"value": None},
    "ramp": {"slope": None, "value": 0.0},
    "sinusoid": {"frequency": None, "amplitude": 1.0, "phase": 0.0},
}
