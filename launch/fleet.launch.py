"""Any scenario: ``ros2 launch coopreg_ros fleet.launch.py scenario:=FILE``."""

from launch import LaunchDescription

from coopreg_ros.launching import describe


def generate_launch_description() -> LaunchDescription:
    """Return the fleet of the argument ``scenario``."""
    return describe()
