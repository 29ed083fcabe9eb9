"""What check predicts is what the run does, and what limits rule out is named."""

import re

import numpy as np
import pytest
from support import check, coopreg, lone, paper, simulate, write

import coopreg_ros
from coopreg_ros import RunError

LAG = {"A": -1, "B": 1, "C": 1}
MASS = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}
PLANTS = [
    LAG,
    MASS,
    {"A": 0, "B": 1, "C": 1},
    {"A": 0.4, "B": 1, "C": 1},
    {"A": [[0, 1], [-4, -0.1]], "B": [0, 3], "C": [1, 0]},
    {"A": [[-1, 1], [0, -15]], "B": [0, 15], "C": [1, 0]},
    {"A": -60, "B": 60, "C": 1},
]


def signal(kind, **numbers):
    return {"signals": [{"type": kind, **numbers}]}


def constant(value):
    return signal("constant", value=value)


def pair(**keys):
    return {
        "rate": 20,
        "exosystem": signal("sinusoid", frequency=1),
        "graph": {"type": "chain", "size": 2},
        "defaults": {"plant": MASS},
    } | keys


def predicted(result, name="cart"):
    return result["agents"][name]["controller"]


def notes(keys):
    return " ".join(check(keys | {"duration": keys.get("duration", 10)})["notes"])


def number_after(words, text):
    return float(re.search(rf"{words} (-?[\d.]*\d(e[+-]\d+)?)", text)[1])


def random_scenario(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def maybe(chance, **keys):
        return keys if random.random() < chance else {}

    def size(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    exosystem = pick(
        constant(size(0.3, 10)),
        signal("ramp", slope=size(0.03, 1)),
        signal("sinusoid", frequency=pick(0.5, 1, 3), amplitude=size(0.3, 3)),
    )
    q = 1 if exosystem["signals"][0]["type"] == "constant" else 2
    jump = {"at": random.uniform(2, 38), "v": random.normal(size=q).tolist()}
    plant = pick(*PLANTS)
    limits = maybe(0.7, input=size(0.5, 30)) | maybe(0.5, input_rate=size(0.3, 50))
    outage = {"start": pick(0, 5), "end": random.uniform(6, 50)}
    phases = [
        {"for": 1, "neighbors": {"agent1": ["exosystem"], "agent3": ["agent2"]}},
        {"for": size(0.1, 5), "neighbors": {"agent2": ["agent1"]}},
    ]
    return {
        "seed": seed,
        "rate": 20,
        "duration": 40,
        "exosystem": exosystem | maybe(0.25, changes=[jump]),
        "graph": {"size": 3} | (maybe(0.1, switching=phases) or {"type": pick("chain", "ring")}),
        "observer": maybe(0.25, initial_gain=size(1, 10)),
        "network": maybe(0.25, loss=pick(0.2, 0.6, 0.98, 1))
        | maybe(0.25, delay=size(0.05, 2))
        | maybe(0.1, noise=size(1e-4, 0.3))
        | maybe(0.15, outages=[outage]),
        "defaults": {
            "plant": plant | maybe(0.15, delay=pick(0.1, 0.23)),
            "controller": {"type": pick("internal_model", "feedforward", "output_feedback")},
            "x0": {"uniform": [-2, 2]},
            "uncertainty": maybe(0.3, A={"uniform": [-0.1, 0.1]}) | maybe(0.05, delay=size(0.03, 1))
            or None,
            **maybe(0.45, limits=limits),
            **maybe(0.15, noise=size(1e-4, 0.3)),
            **maybe(0.15, disturbances=constant(size(0.1, 3))),
        },
    }


def compare_with_the_run(seed):
    """Return how many agents were predicted and were predicted to settle, and how many settled."""
    scenario = coopreg_ros.build_scenario(**random_scenario(seed))
    result = coopreg_ros.check(scenario)
    assert result["solvable"]
    try:
        metrics = coopreg_ros.simulate(scenario).metrics
    except RunError:
        metrics = {}
    counts = np.zeros(3, int)
    for name in scenario.agents:
        forecast = predicted(result, name)
        expected = forecast["settling_time"]
        actual = metrics[name].settling_time if metrics else None
        counts += forecast["predicted"], expected is not None, actual is not None
        if not forecast["predicted"]:
            assert expected is None
            assert "not predicted, as" in result["notes"][-1]
        elif expected is None:
            assert actual is None or "leave it again" in " ".join(result["notes"]), (seed, name)
        elif expected > 0.9 * scenario.duration:
            assert "will not settle within" in " ".join(result["notes"]), (seed, name)
            longer = coopreg_ros.simulate(scenario, duration=1.5 * expected)
            assert name not in longer.unsettled, (seed, name)
        else:
            assert actual == pytest.approx(expected, rel=0.05, abs=0.3), (seed, name)
            assert forecast["peak_error"] == pytest.approx(metrics[name].peak_error, rel=0.05)
    return counts


@pytest.mark.parametrize(
    "seeds", [range(6), pytest.param(range(6, 76), marks=pytest.mark.long)], ids=["few", "many"]
)
def test_no_settling_is_predicted_that_the_run_does_not_show(seeds):
    made, to_settle, settled = sum(map(compare_with_the_run, seeds))
    assert made > 0.7 * 3 * len(seeds)
    assert to_settle > 0.7 * settled > 0


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        (pair(network={"loss": 1}), "'agent2': no news of the exosystem"),
        (pair(network={"outages": [{"start": 0, "end": 60}]}), "no news of the exosystem"),
        (pair(network={"noise": 0.3}), "what noise does"),
        (pair(agents={"agent2": {"noise": 0.3}}), "what noise does"),
        (
            pair(
                exosystem=constant(1) | {"changes": [{"at": 30, "v": 2}]},
                network={"outages": [{"start": 20, "end": 60}]},
            ),
            "faults",
        ),
    ],
)
def test_agent_behind_a_fault_is_not_predicted_and_the_one_before_it_is(keys, why):
    result = check(keys)
    assert why in " ".join(result["notes"])
    first, second = predicted(result, "agent1"), predicted(result, "agent2")
    assert not second["predicted"]
    assert second["settling_time"] is second["peak_error"] is second["peak_input"] is None
    trace = simulate(keys)
    assert trace.unsettled == ["agent2"]
    assert first["settling_time"] == pytest.approx(trace.metrics["agent1"].settling_time, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        (lone(LAG, constant(1), limits={"input": 2}) | {"duration": 1e4}, "the run is long"),
        (lone(LAG, {"S": 0, "v0": 1, "leader": {"topic": "/a", "type": "vector"}}), "live leader"),
        (
            lone(LAG, constant(1) | {"changes": [{"at": 2 * k, "v": k} for k in range(1, 30)]}),
            "v changes more than",
        ),
    ],
)
@pytest.mark.long
def test_command_says_why_nothing_is_predicted(keys, why):
    output = coopreg("check", write(keys)).stdout
    assert "'cart': not predicted\n" in output
    assert why in output


def test_error_that_creeps_out_of_its_band_after_the_run_is_noted():
    wrong = {"controller": {"type": "feedforward"}, "uncertainty": {"A": 1e-3}}
    keys = lone(LAG, signal("ramp", slope=0.1), 20, x0=1, **wrong)
    result = check(keys)
    assert predicted(result)["settling_time"] is None
    assert "will leave it again" in result["notes"][-1]
    assert not simulate(keys).unsettled
    assert simulate(keys, duration=900).unsettled


def test_slow_adaptive_observers_are_taken_in():
    result = check(paper())
    for name, metrics in simulate(paper()).metrics.items():
        expected = predicted(result, name)["settling_time"]
        assert expected == pytest.approx(metrics.settling_time, rel=0.02)


WAVE = signal("sinusoid", frequency=2, amplitude=3)


@pytest.mark.parametrize(
    ("keys", "what", "needed"),
    [
        (lone(LAG, constant(5), limits={"input": 2}), "input", 5),
        (lone(LAG, constant(-1), limits={"input_min": 0}), "input", -1),
        (lone(LAG, constant(1), limits={"input": 2}, offset=2), "input", 3),
        (lone(LAG, constant(1), limits={"input": 2}, uncertainty={"B": -0.75}), "input", 4),
        (lone(LAG, constant(1), limits={"input": 2}, disturbances=constant(-4)), "input", 5),
        (lone(LAG | {"E": -2}, constant(1), limits={"input": 2}), "input", 3),
        (lone(LAG | {"delay": 0.055}, WAVE, limits={"input_max": 6}), "input", 3 * 5**0.5),
        (lone(MASS, WAVE, limits={"input_rate": 20}), "rate of the input", 24),
        (lone(LAG, signal("ramp", slope=0.5), limits={"input": 2}), "input", 5.5),
        (
            lone(LAG, signal("ramp", slope=0.5), limits={"input_rate": 0.4}),
            "rate of the input",
            0.5,
        ),
        (
            lone(LAG, constant(1) | {"changes": [{"at": 5, "v": 7}]}, limits={"input": 2}),
            "input",
            7,
        ),
        (
            lone(
                None,
                {"S": [[0, 1], [-1, 0]], "v0": [2, 0]},
                robot={"type": "holonomic", "max_linear": 1},
            ),
            "speed",
            2,
        ),
    ],
)
def test_steady_input_beyond_a_limit_is_named(keys, what, needed):
    result = check(keys | {"duration": 10})
    text = " ".join(result["notes"])
    assert number_after(f"steady {what} that it needs reaches", text) == pytest.approx(needed, 2e-3)
    assert predicted(result)["settling_time"] is None


def test_steady_input_within_a_limit_gets_no_note_unless_it_is_rising():
    assert "steady" not in notes(lone(LAG, constant(2), limits={"input": 2}))
    assert "steady" not in notes(lone(MASS, WAVE, limits={"input": 12.1, "input_rate": 24.1}))
    assert "steady" not in notes(lone(MASS, signal("ramp", slope=9), limits={"input_min": 0}))
    rising = notes(lone(LAG, signal("ramp", slope=0.1), limits={"input": 5}))
    assert number_after("after the run, at about", rising) == pytest.approx(49, abs=0.3)


UNSTABLE = {"A": 2, "B": 1, "C": 1}
SPIRAL = {"A": [[1, -3], [3, 1]], "B": [0, 1], "C": [1, 0]}


@pytest.mark.parametrize(
    ("plant", "agent", "edge"),
    [
        (UNSTABLE, {"limits": {"input": 4}}, 4 / 2),
        (UNSTABLE, {"limits": {"input_min": -1, "input_max": 9}}, 1 / 2),
        (UNSTABLE, {"limits": {"input_rate": 4}}, 4 / 2**2),
        (UNSTABLE, {"limits": {"input": 4}, "uncertainty": {"A": 2}}, 4 / 4),
        (UNSTABLE, {"limits": {"input": 4}, "disturbances": constant(1)}, (4 - 1) / 2),
        (UNSTABLE | {"delay": 0.1}, {"limits": {"input": 4}}, 2 * np.exp(-0.2)),
        ({"A": 1.1, "B": 0.1, "C": 1, "dt": 0.01}, {"limits": {"input": 4}}, 4),
        # The limit cycle of the bang-bang input, in reverse time, has its corners there.
        (SPIRAL, {"limits": {"input": 1}}, np.array([0.3, 0.1]) / np.tanh(np.pi / 6)),
    ],
)
def test_start_beyond_recovery_is_named_from_its_edge_on(plant, agent, edge):
    def is_named(share):
        keys = lone(plant, constant(0.01), x0=share * edge, **agent)
        return "beyond recovery" in notes(keys | {"duration": 0.1})

    assert is_named(1.03)
    assert not is_named(0.97)


def test_run_from_beyond_recovery_says_so():
    keys = lone(UNSTABLE, constant(1), x0=3, limits={"input": 4})
    assert predicted(check(keys))["peak_error"] is None
    with pytest.raises(RunError, match=r"diverged at t = .* beyond recovery"):
        simulate(keys)
    assert "beyond recovery" in simulate(keys, duration=1).reasons["cart"]


@pytest.mark.parametrize(("limit", "but"), [(2, " But 'cart' will not settle."), (6, "")])
def test_last_line_does_not_hide_an_agent_that_will_not_settle(limit, but):
    keys = lone({"A": -1, "B": 1, "C": 1}, {"S": 0, "v0": [5]}, 20, limits={"input": limit})
    assert coopreg("check", write(keys)).stdout.splitlines()[-1] == "Solvable." + but
