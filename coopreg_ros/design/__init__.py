"""From models to gains, and the reasons when there are none. ``fleet.py`` is the way in.

The notation is that of docs/theory.md. A plant has n states, m inputs and p outputs. The exosystem
has q states, of which informed agents measure l combinations. A controller's state z has nz
entries. Feedback is ``u = +K x``. Poles, speeds and decay rates are in 1/s.

Throughout, ``h`` is the sampling period in seconds, and ``h = 0`` means continuous time. A function
that is given h and a "sampled" matrix then takes the continuous matrix.
"""
