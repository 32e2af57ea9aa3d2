"""The exceptions that bad input raises."""


class SqdvisionError(Exception):
    """A mistake in the input. The message names the cause and the remedy.

    Examples
    --------
    >>> import sqdvision
    >>> try:
    ...     sqdvision.calibrate([])
    ... except sqdvision.SqdvisionError as error:
    ...     print(error)
    The set of pictures is empty. Give at least one.
    """


class UnreadablePicture(SqdvisionError):
    """Bytes that do not decode to a whole picture."""
