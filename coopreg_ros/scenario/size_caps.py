"""The largest input that is accepted. Each bound lies well above real use."""

FILE_BYTES = 32 * 2**20
VALUES = 5_000_000  # after aliases are expanded
DEPTH = 32
AGENTS = 100_000
LINKS = 2_000_000
STATES = 100  # also inputs and outputs
EXOSYSTEM_STATES = 50
MAGNITUDE = 1e15
COEFFICIENT = 1e60  # an entry of a matrix: transfer functions multiply their frequencies
RATE = (1e-3, 1e5)  # Hz: the lowest and the highest
STEPS = 100_000_000
DELAY = 10.0  # s: the longest delay or lag
LAG = 1e-3  # s: the shortest lag in a model
DISTANCE = 1e7  # m, of a waypoint or an obstacle from the origin
WAYPOINTS = 100_000
CORNERS = 2_000  # of all obstacles together
MAP_CELLS = 25_000_000
PHASES = 1_000  # of a switching graph
RUNS = 10_000_000  # of a sweep
POLES = 1000  # in one list
SHAPES = 6  # beside the formation's own
