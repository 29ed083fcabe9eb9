"""Joint states from several drivers on one topic."""

import pytest

from coopreg_ros import InputError
from coopreg_ros.safety.joint_merger import JointMerger, JointReading
from coopreg_ros.safety.joint_validator import joint_state

JOINTS = ["lift", "elbow", "wrist"]


def arm(ms):
    return JointReading(ms, ["wrist", "finger", "elbow"], [3.0, 9.0, ms], [0.3, 0.9, 0.2])


def lift(ms):
    return JointReading(ms, ["lift"], [1.0], [])


def test_joints_are_merged_by_name_at_the_slower_rate_whichever_stamps_are_older():
    merger, merged = JointMerger(JOINTS), []
    for ms in range(100, 300, 10):
        merged += [merger.add(arm(ms)), merger.add(lift(ms - 30)) if ms % 50 == 0 else None]
    assert [(each.stamp, each.position) for each in merged if each] == [
        (ms - 30, (1.0, ms, 3.0)) for ms in (100, 150, 200, 250)
    ]


def test_joints_of_a_driver_that_never_starts_or_dies_are_named():
    merger = JointMerger(JOINTS)
    assert merger.add(arm(0)) is None
    assert merger.silent(since=0) == ["lift"]
    assert merger.add(lift(0))
    assert not any(merger.add(lift(ms)) for ms in range(10, 900, 10))
    assert merger.silent(since=400) == ["elbow", "wrist"]
    assert merger.silent(since=1000) == []


def test_repeated_stamps_count_and_older_ones_do_not_until_the_clock_has_jumped():
    merger = JointMerger(["lift"])
    assert [bool(merger.add(lift(ms))) for ms in (5, 5, 4, 6)] == [True, True, False, True]
    merger.forget()
    assert merger.add(lift(1))


def test_driver_that_leaves_out_what_the_model_needs_is_reported():
    merger = JointMerger(JOINTS)
    merger.add(arm(0))
    with pytest.raises(InputError, match="2 velocities for 3 joints"):
        joint_state(JOINTS, 6, *merger.add(lift(0))[1:])
    with pytest.raises(InputError, match="0 positions for 1 joints"):
        joint_state(JOINTS, 3, *merger.add(lift(1)._replace(position=[]))[1:])
