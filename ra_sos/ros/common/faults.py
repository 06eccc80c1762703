"""The reasons for which the controller node stops without asking the controller."""

MISSING_DATA = "missing_data"
INVALID_DATA = "invalid_data"
DISCONNECTED = "disconnected"
CHECKING = "checking"
DISABLED = "disabled"
ERROR = "error"


class Fault(Exception):
    """No command can be computed. The message says why, in words for the operator."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(reason)
        self.status = status
