"""What launch files import, the copies in users' own packages included."""

from coopreg_ros.deploy.launch_actions import describe

__all__ = ["describe"]
