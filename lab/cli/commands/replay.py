"""`beamloop replay`"""

from ..options import AsJson, RecordFolder


def replay(folder: RecordFolder, as_json: AsJson = False) -> None:
    """Run the controller again on a record's correlations, with no hardware."""
    from ...records.presenting import present_replay

    present_replay(folder, as_json=as_json)
