"""HEIC's library is an extra, and sees only files on disk."""

import io
import sys
from pathlib import Path

import pytest
from PIL import Image

from sqdvision.errors import UnreadablePicture
from sqdvision.imaging.feeds.recorded.recordings import open_recording
from sqdvision.imaging.pictures.decoder import decode

HEIC = Path(__file__).parent / "turned.heic"


def branded(data, brand):
    return data[:8] + brand + data[12:]


@pytest.mark.parametrize("brand", [b"heic", b"mif1"])
def test_a_picture_that_was_sent_never_reaches_the_library(brand, monkeypatch):
    monkeypatch.setattr("pillow_heif.HeifImageFile", lambda _: pytest.fail("libheif was given the picture"))
    with pytest.raises(UnreadablePicture, match="only from files on disk"):
        decode(branded(HEIC.read_bytes(), brand))


@pytest.mark.parametrize("brand", [b"heic", b"mif1"])
def test_a_file_is_read_with_the_extra_and_names_it_without(brand, tmp_path, monkeypatch):
    (tmp_path / "a.heic").write_bytes(branded(HEIC.read_bytes(), brand))
    assert [shot.picture.size for shot in open_recording(tmp_path).read()] == [(64, 96)]
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    [shot] = open_recording(tmp_path).read()
    assert "pip install '.[heic]'" in shot.problem


def test_avif_under_a_shared_brand_needs_no_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    Image.new("RGB", (96, 64)).save(file := io.BytesIO(), "AVIF")
    assert decode(branded(file.getvalue(), b"mif1"))[0].size == (96, 64)
