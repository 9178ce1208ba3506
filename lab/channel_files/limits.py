"""How much a channel file may hold. Each is far above real use."""

from ..textfiles import MEGABYTE

MAX_FILE_BYTES = 256 * MEGABYTE
MAX_RAYS = 100_000  # in one time step
MAX_STEPS = 1_000_000
MAX_GAIN_DB = 1000.0  # either way
