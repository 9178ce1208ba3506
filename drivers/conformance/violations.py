"""The ways in which a check can end early."""


class Violation(Exception):
    """The device broke a rule: that of the check, unless `section` names another."""

    def __init__(self, detail: str, section: str | None = None) -> None:
        super().__init__(detail)
        self.section = section


class Silence(Violation):
    """No reply came."""


class Skip(Exception):
    """This device gives the check nothing to test."""


def require(holds: object, detail: str, section: str | None = None) -> None:
    if not holds:
        raise Violation(detail, section)
