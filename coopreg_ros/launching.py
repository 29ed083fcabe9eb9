"""What launch files import, the copies in users' own packages included.

A launch file's ``generate_launch_description`` returns ``describe("fleet.yaml")``.
"""

from coopreg_ros.deploy.launch_actions import describe

__all__ = ["describe"]
