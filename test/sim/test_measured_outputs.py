"""Plants with a feedthrough, and with a measured output that is not the regulated one."""

import numpy as np
import pytest
from support import check, final_error, lone, simulate
from test_delay_and_discrete_time import KINDS, MASS, WAVE

from coopreg_ros import InputError
from coopreg_ros.control.plugins.built_in import InternalModel

THROUGH = MASS | {"Du": 0.3, "E": [[0, 0], [0.5, 0]]}


@pytest.mark.parametrize("delay", [0, 0.13])
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_every_controller_regulates_through_a_feedthrough(kind, delay):
    wrong = None if kind.get("type") == "feedforward" else {"Du": 0.03}
    keys = lone(
        THROUGH | {"delay": delay}, WAVE, 50, controller=kind, offset=0.5, uncertainty=wrong
    )
    trace = simulate(keys, duration=80)
    assert final_error(trace) < 1e-7
    late = 1 + int(delay * 50)
    y = trace.x["cart"][late:, 0] + (0.33 if wrong else 0.3) * trace.u["cart"][:-late, 0]
    np.testing.assert_allclose(trace.e["cart"][late:, 0], y - trace.v[late:, 0] - 0.5, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS[::3], ids=str)
def test_the_continuous_feedthrough_is_of_the_same_instant(kind):
    trace = simulate(lone(THROUGH, WAVE, 20, controller=kind), continuous=True)
    assert final_error(trace) < 1e-6
    np.testing.assert_allclose(
        trace.y["cart"], trace.x["cart"][:, :1] + 0.3 * trace.u["cart"], atol=1e-12
    )


def test_a_zero_that_the_feedthrough_makes_is_found():
    """1 / s^2 + 1 is zero at the reference's frequency."""
    plant = {"A": "[0 1; 0 0]", "B": [0, 1], "C": [1, 0], "Du": 1}
    assert "has a zero at ±1j" in check(lone(plant, WAVE))["problems"][0]


@pytest.mark.parametrize("delay", [0, 0.13])
def test_a_speed_is_regulated_from_a_measured_position(delay):
    plant = THROUGH | {"C": [1, 1], "Cm": [1, 0], "Dm": [0.5, 0], "Dmu": 0.2, "delay": delay}
    keys = lone(plant, WAVE, 50, x0=[1, -2], limits={"input": 2})
    assert final_error(simulate(keys)) < 1e-8
    assert list(check(keys)["agents"]["cart"]["controller"]["gains"]) == [
        "K1",
        "K2",
        "X",
        "U",
        "L",
        "Kv",
    ]


def test_what_a_measurement_cannot_do_is_refused():
    assert "mode at 0 is not measured" in check(lone(MASS | {"Cm": [0, 1]}, WAVE))["problems"][0]
    with pytest.raises(InputError, match="cannot use the plant's Cm"):
        simulate(lone(MASS | {"Cm": [1, 1]}, WAVE, controller={"type": "internal_model"}))
    with pytest.raises(InputError, match="Dm does not apply without Cm"):
        simulate(lone(MASS | {"Dm": [1, 1]}, WAVE))


def test_a_slow_mode_that_is_not_measured_gets_no_huge_gain():
    plant = {"A": "[0 1; 0 -1]", "B": [0, 1], "C": [1, 0], "Cm": [1, 1]}
    assert final_error(simulate(lone(plant, rate=50), duration=60)) < 1e-6


@pytest.mark.parametrize("delay", [0, 0.1])
def test_margins_of_measurement_feedback_are_those_of_its_run(delay):
    plant = {"A": "[0 1; 0 0]", "B": [0, 1], "C": [1, 1], "Cm": [1, 0], "delay": delay}
    keys = lone(plant, WAVE, 50, x0=[1, 0], controller={"K1": [-6, -5], "L": [9, 20]})
    shown = check(keys)["agents"]["cart"]["controller"]
    assert list(shown["gains"]) == ["K1", "K2", "X", "U", "L"]
    np.testing.assert_allclose(shown["continuous_poles"], [[-2, 0], [-3, 0], [-4, 0], [-5, 0]])
    assert 0 < shown["guaranteed_uncertainty"] < shown["sampled_uncertainty"]

    def error(share):
        keys["agents"]["cart"]["uncertainty"] = {"delay": share * shown["delay_margin"]}
        return final_error(simulate(keys, duration=40))

    assert error(0.9) < 1 < 10 < error(1.1)


def test_another_plug_in_has_every_margin_as_none():
    built_in = check(lone(MASS, WAVE))["agents"]["cart"]["controller"]
    shown = check(lone(MASS, WAVE, controller={"type": InternalModel}))["agents"]["cart"]
    assert shown["controller"].keys() == built_in.keys()
    assert shown["controller"]["delay_margin"] is None
