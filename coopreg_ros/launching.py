"""What launch files import, the copies in users' own packages included."""

from coopreg_ros.deploy.actions import describe

__all__ = ["describe"]
