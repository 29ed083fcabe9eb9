"""``python -m benchmarks [PART ...]`` runs the named parts, or all but the ten-minute ``soak``."""

import os
import sys
from importlib import import_module

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in the package's own programs, for every side

PARTS = {
    "accuracy": "accuracy",
    "control": "simulation",
    "solve_ivp": "simulation",
    "floor": "simulation",
    "report": "simulation",
    "command": "simulation",
    "sweep": "simulation",
    "orca": "collision_avoidance",
    "arrivals": "collision_avoidance",
    "crowd": "collision_avoidance",
    "tick": "ticks",
    "lockstep": "ticks",
    "load": "deployment",
    "standard": "deployment",
    "capacity": "deployment",
    "unbatched": "deployment",
    "startup": "deployment",
    "latency": "deployment",
    "soak": "deployment",
}

chosen = sys.argv[1:] or [part for part in PARTS if part != "soak"]
if set(chosen) - set(PARTS):
    sys.exit(f"The parts are: {' '.join(PARTS)}")
for part in chosen:
    print(
        f"{part}: {getattr(import_module(f'benchmarks.{PARTS[part]}'), f'bench_{part}')()}",
        flush=True,
    )
