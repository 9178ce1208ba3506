"""What the readers of a bench's files had to say."""

from ...controller.notices import Notice
from ..system.terminal import tell


class FilesRead:
    """Tells a person at once, and keeps the `accounts` and `doubts` for JSON and records."""

    def __init__(self) -> None:
        self.accounts: list[str] = []
        self.doubts: list[str] = []

    def say(self, notice: Notice) -> None:
        kept = self.accounts if notice.kind == "read" else self.doubts
        if notice not in kept:  # both sides may name one file, and a bench may connect again
            kept.append(str(notice))
            tell(notice if kept is self.accounts else f"Warning: {notice}")
