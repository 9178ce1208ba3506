"""How much a channel file may hold. Each is far above real use."""

from ..system.textfiles import MEGABYTE

MAX_FILE_BYTES = 256 * MEGABYTE
MAX_RAYS = 100_000  # in one time step
MAX_STEPS = 1_000_000
MAX_LINES = 2_000_000  # of a path list; a spreadsheet may pad it to 1,048,576
MAX_GAIN_DB = 1000.0  # either way
