"""Checks the ``frame_id`` of a robot's or a leader's poses, which are never transformed."""

from __future__ import annotations

from coopreg_ros.model.topic_names import fleet_frames

_LONGEST_SHOWN = 60  # characters of a frame's name


class FrameValidator:
    """Warns of a frame that is not the fleet's, and doubts poses whose frame has changed.

    ``fleet_frame`` is the frame that the scenario states, which may be empty, or None for odometry,
    which has a frame of its own. ``resume`` is the text that tells a person how to end a hold.
    """

    def __init__(self, topic: str, fleet_frame: str | None, resume: str) -> None:
        self._topic = topic
        self._fleet_frames = None if fleet_frame is None else fleet_frames(fleet_frame)
        self._how_to_resume = resume
        self._accepted = ""  # the first frame, or the one that a person has resumed in
        self._newest = ""

    def doubt(self, frame_id: str) -> str | None:
        """Take a pose's frame. Return why the pose must not be used, or None.

        An empty frame says nothing, so it neither begins a hold nor ends one.
        """
        self._newest = frame_id.lstrip("/") or self._newest
        self._accepted = self._accepted or self._newest
        if self._newest == self._accepted:
            return None
        return (
            f"its frame changed from {_quoted(self._accepted)} to {_quoted(self._newest)}. "
            f"Change it back. If the new frame is right, {self._how_to_resume}"
        )

    def resume(self) -> None:
        """Accept the newest frame."""
        self._accepted = self._newest

    @property
    def warning(self) -> str | None:
        """What to tell a person for as long as poses are used whose frame is not the fleet's."""
        frame = self._accepted
        if not frame or self._fleet_frames is None or frame in self._fleet_frames:
            return None
        return (
            f"{self._topic} is in the frame {_quoted(frame)}, but is used as if it were in the "
            f"fleet's, {' or '.join(map(_quoted, self._fleet_frames))}. Publish it in that frame, "
            f"or set world.frame to {_quoted(frame)} if that is the robots' common frame"
        )


def _quoted(frame: str) -> str:
    return repr(frame[:_LONGEST_SHOWN])
