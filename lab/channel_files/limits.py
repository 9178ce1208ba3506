"""How much a channel file may hold. Each is far above real use."""

MAX_RAYS = 100_000  # in one time step
MAX_STEPS = 1_000_000
MAX_ROWS = 1_000_000  # of a path list, over all its links and steps
MAX_GAIN_DB = 1000.0  # a gain may be as low as it likes
