"""The pictures of a multipart answer. FFmpeg's reader is stricter than a browser, and small cameras are written for
browsers: some leave out the first boundary, or call their parts `image/jpg`.
"""

import re
from collections.abc import Iterator

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.live.http_client import MAX_PICTURE_BYTES

_HEADERS_END = re.compile(rb"[^\r\n]\r?\n\r?\n")
_LENGTH = re.compile(rb"^content-length:[ \t]*(\d{1,12})[ \t]*\r?$", re.IGNORECASE | re.MULTILINE)
_OTHER_TYPE = re.compile(rb"^content-type:[ \t]*(text/|audio/|application/(json|xml))", re.IGNORECASE | re.MULTILINE)
# The boundary that a camera declares is often not the one that it sends, so any line of that form counts.
_BOUNDARY = re.compile(rb"(\r\n|(?<=\xff\xd9)\n?)--[ -~]{1,80}\r?\n")
_OVERLAP = 100  # Bytes that are searched again, since a match may span two chunks.


def multipart_pictures(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Parts of text or sound are passed over, and so is a last part that was cut short."""
    stream = _Unread(chunks)
    try:
        while True:
            headers = stream.take(stream.find(_HEADERS_END).end())
            stated = _LENGTH.search(headers)
            body = stream.take(int(stated[1]) if stated else stream.find(_BOUNDARY).start())
            if body and not _OTHER_TYPE.search(headers):
                stream.since_picture = 0
                yield body
    except EOFError:
        return


class _Unread:
    """What has come and is not yet taken. It raises EOFError when more is needed and the answer has ended."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self.since_picture = 0
        self._chunks = chunks
        self._buffer = bytearray()

    def find(self, pattern: re.Pattern[bytes]) -> re.Match[bytes]:
        start = 0
        while not (found := pattern.search(self._buffer, start)):
            start = max(0, len(self._buffer) - _OVERLAP)
            self._read()
        return found

    def take(self, count: int) -> bytes:
        while len(self._buffer) < count:
            self._read()
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken

    def _read(self) -> None:
        if self.since_picture > MAX_PICTURE_BYTES:
            raise no_picture()
        chunk = next(self._chunks, None)
        if chunk is None:
            raise EOFError
        self._buffer += chunk
        self.since_picture += len(chunk)


def no_picture() -> SqdvisionError:
    return SqdvisionError(f"It sent {MAX_PICTURE_BYTES // 10**6} MB with no picture. Check the address.")
