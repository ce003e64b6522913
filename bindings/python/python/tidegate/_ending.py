"""What the middlewares share: a request's end."""

from tidegate._native import Gate, Verdict

_STATUSES = range(100, 1000)
_SERVER_ERROR = 500


class Ending:
    """Notes the status of a response, and settles its verdicts. Only the first end counts."""

    __slots__ = ("_status", "verdicts")

    def __init__(self, *verdicts: tuple[Gate, Verdict]) -> None:
        self.verdicts = list(verdicts)
        self._status: int | None = None

    def start(self, status: object) -> None:
        """Note the status. Servers answer 500 for one that is not valid."""
        self._status = status if isinstance(status, int) and status in _STATUSES else _SERVER_ERROR

    def end(self) -> None:
        """Settle with the status. With none, as when the client has left, the charge is kept."""
        self._settle(self._status)

    def end_or(self, status: int) -> None:
        """Settle with the response's status, or with this one if it has had none."""
        self._settle(self._status or status)

    def fail(self, error: BaseException) -> None:
        """Settle after an exception. A cancellation or an exit is no answer of the application."""
        if isinstance(error, Exception):
            self.end_or(_SERVER_ERROR)
        else:
            self.end()

    def _settle(self, status: int | None) -> None:
        for gate, verdict in self.verdicts:
            gate.settle(verdict, status)
