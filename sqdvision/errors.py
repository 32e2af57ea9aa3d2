"""The exceptions that bad input raises."""


class SqdvisionError(Exception):
    """A mistake in the input. The message names the cause and the remedy."""


class UnreadablePicture(SqdvisionError):
    """Bytes that do not decode to a whole picture."""
