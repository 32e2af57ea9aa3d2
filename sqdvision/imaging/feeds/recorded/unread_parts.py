"""What a file holds beside the picture that is read from it."""

import io
from pathlib import Path

from PIL import Image

from sqdvision.errors import UnreadablePicture
from sqdvision.imaging.feeds.recorded.file_lists import RAW_SUFFIXES
from sqdvision.imaging.feeds.recorded.stacks import jpeg_spans
from sqdvision.imaging.pictures.decoder import explained, open_image

_SEARCHED = 16_000_000  # Bytes.
_VIDEO_BRANDS = (b"ftypmp42", b"ftypisom")


def unread_part(path: Path, image: Image.Image) -> str | None:
    """Previews, gain maps and depth maps are no shots of their own, and are not named."""
    if path.suffix.lower() in RAW_SUFFIXES:
        return "raw data, of which only the preview is read"
    if image.format not in ("JPEG", "MPO"):
        return None
    spans = jpeg_spans(path)
    if not spans or spans[0][1] == path.stat().st_size:
        return None
    end = spans[0][1]
    with path.open("rb") as file:
        file.seek(end)
        rest = file.read(_SEARCHED)
    others = [_size_and_mode(rest[first - end : last - end]) for first, last in spans[1:]]
    if count := others.count((image.size, image.mode)):
        return f"{count} more picture(s), which are read if the file is named .mjpeg"
    return "a video" if any(brand in rest for brand in _VIDEO_BRANDS) else None


def _size_and_mode(jpeg: bytes) -> tuple[tuple[int, int], str] | None:
    try:
        with explained(), open_image(io.BytesIO(jpeg)) as image:
            return image.size, image.mode
    except UnreadablePicture:
        return None
