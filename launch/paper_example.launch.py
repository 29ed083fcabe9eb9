"""The paper's example: ``ros2 launch coopreg_ros paper_example.launch.py``."""

from launch import LaunchDescription

from coopreg_ros.launching import describe


def generate_launch_description() -> LaunchDescription:
    """Return the fleet of the shipped scenario."""
    return describe("paper_example")
