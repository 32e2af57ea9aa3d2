"""Video files, through PyAV."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import count
from pathlib import Path

import av
import numpy as np

from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.pictures.picture import Picture, Shot, check_size


class Video:
    """A frame's time is the video's creation time, or else the file's, plus its place in the video."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as container:
            stream = container.streams.video[0]
            try:
                check_size((stream.width, stream.height))
            except UnreadablePicture as error:
                raise SqdvisionError(f"Cannot use {path}: {error}") from error
            self.start = _creation_time(container.metadata) or datetime.fromtimestamp(path.stat().st_mtime).astimezone()
            self.rate = float(stream.average_rate or 25)
            self.first = float((stream.start_time or 0) * (stream.time_base or 0))

    def __len__(self) -> int:
        return self._length

    @cached_property
    def _length(self) -> int:
        packets = 0
        with self._open() as container:
            try:
                for packet in container.demux(video=0):
                    packets += packet.size > 0
            except av.FFmpegError:
                packets += 1
        return packets

    def read(self, indices: Iterable[int] | None = None, *, longest_side: int | None = None) -> Iterator[Shot]:
        frames = enumerate(self._frames())
        for wanted in count() if indices is None else indices:
            index, frame = next(((at, item) for at, item in frames if at == wanted), (wanted, None))
            if frame is None:
                return
            yield self._shot(index, frame)

    def _shot(self, index: int, frame: av.VideoFrame | str) -> Shot:
        source = f"{self.path}#{index}"
        timed = not isinstance(frame, str) and frame.time is not None
        seconds = frame.time - self.first if timed and not isinstance(frame, str) else index / self.rate
        time = self.start + timedelta(seconds=seconds)
        if isinstance(frame, str):
            return Shot(source, time, None, f"The video is damaged here ({frame}). Copy it again.")
        try:
            return Shot(source, time, frame_picture(frame))
        except UnreadablePicture as error:
            return Shot(source, time, None, str(error))

    def _frames(self) -> Iterator[av.VideoFrame | str]:
        """Each frame, or in place of a damaged one what was wrong."""
        with self._open() as container:
            promised, packets = container.streams.video[0].frames, 0
            try:
                for packet in container.demux(video=0):
                    packets += packet.size > 0
                    try:
                        yield from (frame for frame in packet.decode() if isinstance(frame, av.VideoFrame))
                    except av.FFmpegError as error:
                        yield str(error.strerror)
            except av.FFmpegError as error:
                yield str(error.strerror)
            else:
                # An AVI's count includes the empty places of skipped frames.
                if packets < promised and container.format.name != "avi":
                    yield f"it ends after {packets} of {promised} frames"

    def _open(self) -> "av.container.InputContainer":
        remedy = "Name a folder, a picture or a video file."
        try:
            # Only local files: a playlist posing as a video must not reach the network.
            container = av.open(f"file:{self.path}", options={"protocol_whitelist": "file"}, metadata_errors="ignore")
        except av.FFmpegError as error:
            raise SqdvisionError(f"{self.path} is no picture or video ({error.strerror}). {remedy}") from error
        if not container.streams.video or container.format.name == "tty":  # FFmpeg plays text files.
            container.close()
            raise SqdvisionError(f"{self.path} holds no video. {remedy}")
        return container


def frame_picture(frame: av.VideoFrame) -> Picture:
    check_size((frame.width, frame.height))
    if frame.is_corrupt:
        raise UnreadablePicture("The frame is corrupt. Check the file or the link to the camera.")
    deep = frame.format.name.startswith("gray") and frame.format.components[0].bits > 8
    pixels = frame.to_ndarray(format="gray16le" if deep else "rgb24")
    return Picture.from_array(np.rot90(pixels, round(frame.rotation / 90)))


def _creation_time(metadata: dict[str, str]) -> datetime | None:
    try:
        time = datetime.fromisoformat(metadata.get("creation_time", ""))
    except ValueError:
        return None
    return None if time.year <= 1970 else time if time.tzinfo else time.replace(tzinfo=UTC)
