"""Plants with an input delay, and plants in discrete time."""

import numpy as np
import pytest
import yaml
from scipy.signal import cont2discrete
from support import check, final_error, lone, shipped, simulate

from coopreg_ros import InputError, UnsolvableError, build_scenario
from coopreg_ros.design.fleet import design_fleet
from coopreg_ros.scenario.dump import resolved_text

MASS = {"A": [[0, 1], [0, -0.2]], "B": [[0], [2]], "C": [[1, 0]]}
WAVE = {"signals": [{"type": "sinusoid", "frequency": 1}]}
KINDS = [
    {},
    {"error": "measured"},
    {"form": "paper"},
    {"type": "feedforward"},
    {"type": "output_feedback"},
    {"type": "output_feedback", "error": "measured"},
    {"type": "output_feedback", "form": "paper"},
]
# y(k) = 1.2 y(k-1) - 0.35 y(k-2) + 0.1 u(k-3) + 0.05 u(k-4), as an ARX fit gives it.
ARX = {
    "A": "[1.2 1 0 0; -0.35 0 1 0; 0 0 0 1; 0 0 0 0]",
    "B": [0, 0, 0.1, 0.05],
    "C": [1, 0, 0, 0],
    "dt": 0.05,
}


def controller(keys):
    return check(keys)["agents"]["cart"]["controller"]


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_three_times_the_tolerated_delay_is_regulated_exactly_if_it_is_stated(kind):
    def keys(stated, unstated=0.0):
        plant = MASS | {"delay": stated}
        return lone(
            plant, WAVE, 25, controller=kind, offset=0.5, x0=[1, 0], uncertainty={"delay": unstated}
        )

    delay = 3 * controller(lone(MASS, WAVE, 25, controller=kind, offset=0.5))["delay_margin"]
    assert final_error(simulate(keys(delay), duration=200)) < 1e-8
    assert final_error(simulate(keys(0, delay), duration=15)) > 1


@pytest.mark.parametrize("kind", KINDS[::4], ids=str)
def test_a_wrong_model_and_a_wrong_delay_leave_it_exact(kind):
    wrong = {"B": [0, 0.2], "delay": -0.03, "E": [[0, 0], [0.3, 0]]}
    keys = lone(
        MASS | {"delay": 0.2}, WAVE, controller=kind, uncertainty=wrong, limits={"input": 1.2}
    )
    assert final_error(simulate(keys, duration=90)) < 1e-8


@pytest.mark.parametrize("delay", [0.004, 0.1, 0.135])
def test_the_simulated_plant_has_exactly_that_delay(delay):
    trace = simulate(lone({"A": 0, "B": 1, "C": 1, "delay": delay}, WAVE, 50), duration=3)
    sent = np.append(0, np.cumsum(trace.u["cart"][:-1])) / 50
    np.testing.assert_allclose(
        trace.x["cart"][:, 0], np.interp(trace.t - delay, trace.t, sent), atol=1e-12
    )


def test_a_delay_changes_neither_the_poles_nor_the_calm_of_the_start():
    still = {"signals": [{"type": "constant", "value": 100}]}
    prompt, late = (lone(MASS | {"delay": delay}, still, x0=[99, 0]) for delay in (0, 0.2))
    np.testing.assert_allclose(controller(prompt)["poles"], controller(late)["poles"])
    first, second = (simulate(keys, duration=10).e["cart"] for keys in (prompt, late))
    np.testing.assert_allclose(second[20:], first[:-20], atol=1e-9)


def test_the_delay_margin_of_a_delayed_plant_is_what_it_tolerates_beyond_that():
    margin = controller(lone(MASS | {"delay": 0.3}, WAVE, 50))["delay_margin"]
    for factor in (0.8, 1.2):
        keys = lone(MASS | {"delay": 0.3}, WAVE, 50, uncertainty={"delay": factor * margin})
        assert (final_error(simulate(keys)) > 0.5) == (factor > 1)
        assert any("error in its delay" in note for note in check(keys)["notes"]) == (factor > 1)


def test_wheeled_robots_with_a_delay_hold_their_formation():
    keys = shipped("formation")
    keys["defaults"]["plant"] = {"delay": 0.19}
    assert final_error(simulate(keys)) < 1e-3


@pytest.mark.parametrize("rate", [10, 20, 50])
def test_a_sampled_model_runs_as_the_continuous_one_does(rate):
    A, B, C, *_ = cont2discrete((*map(np.array, MASS.values()), np.zeros((1, 1))), 0.05)
    wishes = {"poles": [-1, -1.5, -2, -2.5], "form": "paper"}
    continuous, discrete = (
        simulate(lone(plant, WAVE, rate, controller=wishes), duration=10)
        for plant in (MASS, {"A": A, "B": B, "C": C, "dt": 0.05})
    )
    np.testing.assert_allclose(discrete.e["cart"], continuous.e["cart"], atol=1e-8)


@pytest.mark.parametrize("kind", KINDS[::4] + KINDS[3:4], ids=str)
def test_an_identified_model_sets_the_rate_and_obeys_its_own_recursion(kind):
    keys = lone(ARX | {"delay": 0.1}, WAVE, None, controller=kind)
    trace = simulate(keys)
    y, u = trace.y["cart"][:, 0], trace.u["cart"][:, 0]
    assert trace.t[1] == 0.05
    np.testing.assert_allclose(
        y[6:], 1.2 * y[5:-1] - 0.35 * y[4:-2] + 0.1 * u[1:-5] + 0.05 * u[:-6], atol=1e-12
    )
    assert final_error(trace) < 1e-6
    assert controller(keys)["slowest_rate"] is None or controller(keys)["slowest_rate"] < 20


def test_a_discrete_plant_is_stored_with_its_uncertainty_and_disturbances():
    own = {"signals": [{"type": "constant", "value": 1}], "E": [0.1, 0, 0, 0]}
    keys = lone(ARX, WAVE, None, uncertainty={"B": [0, 0, 0.01, 0]}, disturbances=own)
    trace = simulate(keys)
    y, u = trace.y["cart"][:, 0], trace.u["cart"][:, 0]
    np.testing.assert_allclose(
        y[4:], 1.2 * y[3:-1] - 0.35 * y[2:-2] + 0.11 * u[1:-3] + 0.05 * u[:-4] + 0.1, atol=1e-12
    )
    stored = simulate(yaml.safe_load(resolved_text(build_scenario(**keys))))
    np.testing.assert_allclose(stored.y["cart"], trace.y["cart"], atol=1e-9)
    assert final_error(trace) < 1e-6


def test_what_cannot_be_timed_is_refused():
    with pytest.raises(UnsolvableError, match="Set the rate to 20 Hz"):
        simulate(lone(ARX, WAVE, 30))
    with pytest.raises(UnsolvableError, match="has no differential equations"):
        simulate(lone(ARX, WAVE, 20), continuous=True)
    with pytest.raises(UnsolvableError, match="500 periods"):
        simulate(lone(MASS | {"delay": 5}, WAVE))
    with pytest.raises(InputError, match=r"uncertainty\.delay must be at least -0\.1"):
        simulate(lone(MASS | {"delay": 0.1}, WAVE, uncertainty={"delay": -0.2}))


@pytest.mark.parametrize(
    ("sensor", "gains"), [({"Cm": 1}, {"K1": -0.6}), ({}, {"type": "output_feedback"})], ids=str
)
def test_discrete_plants_observer_gain_is_read_so_that_it_converges(sensor, gains):
    def keys(A, L):
        plant = {"A": A, "B": 1, "C": 1, "dt": 0.1} | sensor
        return lone(plant, WAVE, 10, x0=1, controller=gains | {"L": L})

    def reading(A, L):
        result = check(keys(A, L))
        shown = result["agents"]["cart"]["controller"]["gains"]["L"]
        return shown[0][0], " ".join(note for note in result["notes"] if "L is read" in note)

    L, note = reading(1.1, 0.6)
    assert pytest.approx(6) == L
    assert "as the gain of a discrete observer" in note
    assert reading(1.1, 6) == (pytest.approx(6), "")
    discrete, continuous = (simulate(keys(1.1, L)).u["cart"] for L in (0.6, 6))
    np.testing.assert_allclose(discrete, continuous, atol=1e-9)
    L, note = reading(0.9, 0.6)  # Either reading is stable, and the continuous one stays.
    assert pytest.approx(0.6) == L
    assert "as a continuous gain" in note
    assert not check(keys(1.1, -1))["solvable"]


@pytest.mark.parametrize(
    ("S", "advice"),
    [
        (1, "[0]"),
        ([[1, 0.1], [0, 1]], "[0 1; 0 0]"),
        ([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]], "[0 3; -3 0]"),
        (0, None),
        (-1, None),
        ([[0, 1], [-1, 0]], None),
    ],
)
def test_discrete_looking_S_gets_a_note_with_the_continuous_one(S, advice):
    plant = {"A": 0.5, "B": 1, "C": 1, "dt": 0.1}
    exosystem = {"S": S, "F": np.eye(1, len(np.atleast_2d(S)))}
    for keys in (lone(plant, exosystem, 10), lone(plant, WAVE, 10, disturbances={"S": S})):
        notes = [note for note in design_fleet(build_scenario(**keys)).notes if "v+ = S v" in note]
        assert [advice in note for note in notes] == ([True] if advice else [])
