"""What an output raises to say whether another try can help."""

from sqdvision.errors import SqdvisionError


class Failure(SqdvisionError):
    """The message was not taken, and either it or the receiver may be at fault."""

    def __init__(self, reason: str, retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after


class Unavailable(Failure):
    """The receiver takes no message now, so all of them wait."""


class Refused(Failure):
    """The receiver will not take this message as it is, however often it is sent."""


def kind_of_status(status: int) -> type[Failure]:
    """For an HTTP status that is not 2xx."""
    if status in (425, 429, 503):
        return Unavailable
    # A wrong password, or a proxy that is restarting, gives these to every message alike.
    return Refused if status // 100 == 4 and status not in (401, 403, 404, 405, 407, 408) else Failure
