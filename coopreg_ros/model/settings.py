"""What a user chooses for one agent. A gain that is None is designed."""

from __future__ import annotations

from dataclasses import dataclass

from coopreg_ros.model.common_types import Array, setting

MEASURING = "measurement_feedback"  # the default controller of a plant with a Cm


@dataclass(frozen=True, eq=False)
class ObserverSettings:
    """How the agent estimates v."""

    type: str = setting("state (Theorem 1), output (Theorem 4) or a plug-in.", "state")
    L: Array | None = setting("Informed observer's gain, q x l, with S + L F Hurwitz.", None)
    Ld: Array | None = setting("In place of L, that gain over one period.", None)
    J: Array | None = setting("Output observer's gain, q x l, with S + J F Hurwitz.", None)
    poles: Array | None = setting("Poles of S + L F, to design L.", None)
    decay_rate: float | None = setting("Estimates converge at least this fast, 1/s.", None)
    initial_gain: float | None = setting("The adaptive gain's start, d(0) or c(0).", None)
    adaptation_rate: float = setting("Factor on the adaptive gain's growth.", 1.0)
    dead_zone: float = setting("The gain rests while the mean disagreement is smaller.", 0.0)
    fit: bool | None = setting(
        "Fit the first estimate to what is heard. Default: if untuned.", None
    )
    ignore_stale: bool | None = setting(
        "Ignore neighbors with older news of v. Default: if initial_gain is left out.", None
    )
    timeout: float = setting("A neighbor drops out after this long a silence, s.", 1.0)

    @property
    def ignores_stale(self) -> bool:
        """Whether it does. With a designed gain, one stale sample would replace the estimate."""
        return self.initial_gain is None if self.ignore_stale is None else self.ignore_stale


@dataclass(frozen=True, eq=False)
class ControllerSettings:
    """How the agent turns its estimate into an input."""

    type: str = setting(
        "internal_model, feedforward, output_feedback, measurement_feedback or a plug-in.",
        "internal_model",
    )
    error: str = setting("estimated (from y and the estimate) or measured.", "estimated")
    form: str = setting("paper or deviation. Default: paper if Kx is given without Z0.", "")
    decay_rate: float | None = setting("The loop's poles lie left of minus this, 1/s.", None)
    Q: Array | None = setting("LQR weight on x, or on x and z.", None)
    R: Array | None = setting("LQR weight on u.", None)
    poles: Array | None = setting("The loop's poles, one for each entry of x and z.", None)
    G1: Array | None = setting("Internal model: z' = G1 z + G2 e.", None)
    G2: Array | None = setting("Internal model's input matrix.", None)
    Kx: Array | None = setting("Gain on x: u = Kx x + Kz z.", None)
    Kz: Array | None = setting("Gain on the internal model's state.", None)
    Gw: Array | None = setting("Anti-windup gain: z' gains Gw (u applied - u wanted).", None)
    Z0: Array | None = setting("The deviation form's start: z = Z0 (x - X xi).", None)
    K1: Array | None = setting("Feedforward's gain on x: u = K1 x + K2 xi.", None)
    K2: Array | None = setting("Feedforward's gain on the estimate.", None)
    X: Array | None = setting("Feedforward's steady state: x = X v.", None)
    U: Array | None = setting("Feedforward's steady input: u = U v.", None)
    L: Array | None = setting("Output feedback's observer gain, with A - L C Hurwitz.", None)
    observer_poles: Array | None = setting("Poles of A - L C, to design that L.", None)
    anti_windup: str = setting("model_recovery, or back_calculation as with given gains.", "")
    Kv: Array | None = setting("Model recovery's gains, stacked. Each is m x (n + m).", None)


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds on the input that a controller sends."""

    input_min: Array | None = setting("Lower bound on each input.", None)
    input_max: Array | None = setting("Upper bound on each input.", None)
    input_rate: Array | None = setting("Bound on each input's change, per second.", None)

    @property
    def any_given(self) -> bool:
        """Whether the input is bounded at all."""
        return any(bound is not None for bound in vars(self).values())


@dataclass(frozen=True, eq=False)
class Safety:
    """What happens when control cannot go on."""

    command: Array | None = setting("The safe command. Default: zeros.", None)
    timeout: float = setting("A measurement or an input is stale after this long, s.", 0.5)
    resume_time: float = setting("The input fades in over this time after a hold, s.", 1.0)


@dataclass(frozen=True, eq=False)
class RobotSettings:
    """A robot's kind, topics and speed limits."""

    type: str = setting("unicycle, holonomic, drone, joints or external.", "")
    odometry: str = setting("nav_msgs/Odometry topic, in the robot's own frame.", "")
    pose: str = setting("Topic of a stamped pose, in the common frame.", "")
    joint_states: str = setting("sensor_msgs/JointState topic.", "")
    command: str = setting("Command topic.", "")
    stamped: bool = setting("Send TwistStamped rather than Twist.", False)
    joints: tuple[str, ...] = setting("Joint names, in the order of the model's states.", ())
    interface: str = setting("position or velocity, to have the joints' model built.", "")
    trajectory: bool = setting("Send positions as JointTrajectory rather than an array.", False)
    min_position: Array | None = setting("Lower limit of each joint.", None)
    max_position: Array | None = setting("Upper limit of each joint.", None)
    max_speed: Array | None = setting("Speed limit of each joint.", None)
    frame: str = setting("Of a drone's commanded velocity: world or body.", "world")
    start: Array | None = setting("Start pose in the common frame: x, y, a drone's z, yaw.", None)
    start_here: bool = setting("start is where the robot stands now, not odometry's origin.", False)
    lookahead: float = setting("A unicycle regulates the point this far ahead, m.", 0.1)
    max_linear: float | None = setting("Speed limit, m/s.", None)
    max_angular: float | None = setting("Turn rate limit, rad/s.", None)
    max_acceleration: float | None = setting("Of a wheeled robot, m/s².", None)
    max_angular_acceleration: float | None = setting("Of a wheeled robot, rad/s².", None)
    radius: float | None = setting("Of a disc that holds the body, m. It keeps apart.", None)
    margin: float = setting("The gap that its body keeps, for errors of the pose, m.", 0.02)
    lag: float | None = setting("How slowly it takes up a command, s. Default: by type.", None)
    height: float | None = setting("Of a wheeled robot, for drones above it, m.", None)
    downwash: float | None = setting(
        "Radii that a drone keeps above and below. Default: 2.5.", None
    )
    max_jump: float | None = setting("Largest true jump, m or rad. Default: 0.4, joints 1.", None)
    max_yaw_jump: float = setting("Largest true jump of the heading, rad.", 0.8)
    max_tilt: float = setting("Largest true tilt, and slope of the floor, rad.", 0.6)
    frozen_time: float = setting("A moving robot's sensor is frozen after this long, s.", 1.0)
    auto_resume: bool = setting("A robot that was held goes on by itself once it is free.", True)

    @property
    def extent(self) -> tuple[float, float]:
        """The bottom and the top of the space that it keeps clear, in m from its pose's z."""
        radius = self.radius or 0.0
        if self.downwash:
            return -self.downwash * radius, self.downwash * radius
        return 0.0, self.height or 2 * radius


@dataclass(frozen=True, eq=False)
class Link:
    """Simulated faults of one link."""

    delay: float = setting("Mean delay, s.", 0.0)
    jitter: float = setting("The delay varies uniformly by up to this much either way, s.", 0.0)
    loss: float = setting("Probability that a message is lost.", 0.0)
    noise: float = setting("Standard deviation of the noise on each value.", 0.0)
    outages: Array | None = setting("Outages, a row each: start and end in s.", None)
    seed: int = setting("Seed of this link's random numbers.", 0)

    @property
    def perfect(self) -> bool:
        """Whether the link has no fault at all."""
        return not (self.delay or self.jitter or self.loss or self.noise) and self.outages is None


@dataclass(frozen=True, eq=False)
class Rule:
    """Faults of the links between some agents. An empty group of names stands for all.

    ``faults`` has values for fields of ``Link``, and ``outage`` is a start and an end in s.
    """

    senders: tuple[str, ...]
    listeners: tuple[str, ...]
    faults: dict[str, float]
    outage: tuple[float, float] | None = None
