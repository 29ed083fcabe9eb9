"""From models to gains, and the reasons when there are none.

Throughout, ``h`` is the sampling period in seconds, and ``h = 0`` means continuous time.
"""
