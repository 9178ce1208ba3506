"""Records: everything that a run sent and measured, kept so that it can be read and replayed."""

from .arrays import Record, load_record
from .recording import RecordingLink
from .replay_link import ReplayError, ReplayLink
from .replaying import replay

__all__ = ["Record", "RecordingLink", "ReplayError", "ReplayLink", "load_record", "replay"]
