"""Pictures to a short video that browsers play."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np

from sqdvision.errors import SqdvisionError

_ENCODERS = {
    "libx264": {"preset": "veryfast", "crf": "26"},
    "libopenh264": {"b": "500k"},
    "libvpx-vp9": {"deadline": "realtime", "cpu-used": "8", "crf": "36", "b": "0"},
}


@cache
def encoder() -> str | None:
    """The first that this PyAV has: H.264, or else VP9."""
    import av

    return next((name for name in _ENCODERS if name in av.codecs_available), None)


def to_mp4(pictures: Iterable[np.ndarray], size: tuple[int, int], rate: int) -> bytes:
    """Take RGB pictures of any size. The index comes first in the file, so that it plays while it loads."""
    import av

    if not (name := encoder()):
        raise SqdvisionError("This PyAV has no H.264 or VP9 encoder. Install the av wheel from PyPI.")
    width, height = (side + side % 2 for side in size)  # Colours are stored for 2x2 pixels.
    with TemporaryDirectory(prefix="sqdvision-") as folder:
        path = Path(folder, "clip.mp4")
        with av.open(str(path), "w", options={"movflags": "+faststart"}) as container:
            stream = container.add_stream(name, rate, {**_ENCODERS[name], "threads": "1"})
            assert isinstance(stream, av.VideoStream)
            stream.width = width
            stream.height = height
            stream.pix_fmt = "yuv420p"
            for pixels in pictures:
                container.mux(stream.encode(av.VideoFrame.from_ndarray(cv2.resize(pixels, (width, height)), "rgb24")))
            container.mux(stream.encode())
        return path.read_bytes()
