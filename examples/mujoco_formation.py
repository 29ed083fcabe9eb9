"""Drive wheeled robots in MuJoCo as if they were real.

A first argument may be ``tour`` or ``swap``. Options go to ``coopreg run``.
"""

import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

NAME = sys.argv.pop(1) if sys.argv[1:2] in (["tour"], ["swap"]) else "formation"
WORLD = [sys.executable, str(Path(__file__).with_name("mujoco_world.py")), NAME]
FLEET = [sys.executable, "-m", "coopreg_ros", "run", NAME, "--backend", "real"]


def main() -> int:
    """Run the world and the fleet side by side, until either ends."""
    world = subprocess.Popen(WORLD)
    fleet = subprocess.Popen([*FLEET, "--use-sim-time", *sys.argv[1:]])
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: fleet.terminate())
    while fleet.poll() is None:
        with suppress(subprocess.TimeoutExpired):
            world.wait(0.2)
            fleet.terminate()
            fleet.wait()
    world.terminate()
    world.wait()
    return fleet.returncode


if __name__ == "__main__":
    sys.exit(main())
