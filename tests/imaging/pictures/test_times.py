"""A picture's time from its path, and the formats of phones."""

import os
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.pictures.dated_paths import time_in_path
from sqdvision.imaging.pictures.decoder import read_shot
from sqdvision.imaging.pictures.times import stamp_of, zone_named

LOCAL = """20250602-130405.jpg
2025-06-02_13-04-05.jpg
katkam-20250602130405.jpg
gate_2025-06-02T13_04_05.jpg
IMG_20250602_130405.jpg
IMG_20250602_130405_1.jpg
WhatsApp Image 2025-06-02 at 13.04.05 (1).jpeg
WhatsApp Bild 2025-06-02 um 13.04.05_ab12.jpg
Screenshot 2025-06-02 at 1.04.05\u202fPM.png
Screenshot_2025-06-02-13-04-05-123_com.app.jpg
Screenshot 2025-06-02 130405.png
192.168.1.64_01_20250602130405000_MOTION_DETECTION.jpg
2025-06-02/001/jpg/13/04/05[M][0@0][0].jpg
2025-06-02/001/dav/13/13.04.05-13.09.05[R][0@0][0].dav
2025-06-02/pic_001/13.04.05[M][0@0][0].jpg
NVR_ch1_main_20250602130405_20250602140000.dav
2025/06/02/Garden_01_20250602130405.jpg
RecM02_DST20250602_130405_130505_6D28808_1A468F9.mp4
07-20250602130405-03.jpg
2025/06/02/13-04-05.jpg
2025/06/02/13/04/05.jpg
20250602/130405.jpg
2025-06-02/gate/cam2_13-04-05.jpg
2024-01-01/20250602-130405.jpg""".splitlines()


@pytest.mark.parametrize("name", LOCAL)
def test_local_spellings(name):
    assert (
        stamp_of(Path("/none", name), None, zone_named("Europe/Berlin")).time.isoformat() == "2025-06-02T13:04:05+02:00"
    )


@pytest.mark.parametrize(
    "name",
    [
        "PXL_20250602_130405000.MP.jpg",
        "1748869445_-01200.jpg",
        "1748869445000.jpg",
        "front-1748869445.000000-k3j2ab.jpg",
        "2025-06-02/13/front/04.05.mp4",
        "2025-06-02T13-04-05Z.jpg",
        "2025-06-02T08-04-05-0500.jpg",
        "20250602_150405+0200.jpg",
    ],
)
def test_spellings_that_fix_their_own_zone(name):
    assert stamp_of(Path("/none", name), None, zone_named("Asia/Tokyo")).time == datetime(2025, 6, 2, 13, 4, 5, 0, UTC)


@pytest.mark.parametrize(
    "name",
    [
        *("IMG_2025.jpg", "20250602.jpg", "0000000012.jpg", "1000000001.jpg", "SN1748869445.jpg", "9748869445.jpg"),
        *("920250602130405.jpg", "20251302-130405.jpg", "20250602-250405.jpg", "2025-06-02_13-04-05/7.jpg"),
        *("2025-06-02/IMG_1304.jpg", "20250602/00012.jpg", "IMG-20250602-WA1304.jpg"),
    ],
)
def test_a_serial_number_is_no_time(name):
    assert time_in_path(Path("/none", name)) is None


def test_any_time_survives_being_spelt():
    chance = random.Random(0)
    for _ in range(300):
        moment = datetime(2000, 1, 1) + timedelta(seconds=chance.randrange(10**9))
        for style in ("%Y%m%d-%H%M%S", "a_%Y.%m.%d_%H.%M.%S", "%Y/%m/%d/%H-%M-%S", "%Y-%m-%d at %I.%M.%S %p"):
            assert time_in_path(Path("/none", moment.strftime(style) + ".jpg")).time == moment


def test_a_day_alone_corrects_a_copy_but_is_no_camera_time(tmp_path):
    (path := tmp_path / "IMG-20250602-WA0007.jpg").touch()
    stamp = stamp_of(path, None, UTC)
    assert (stamp.time, stamp.timed) == (datetime(2025, 6, 2, tzinfo=UTC), False)


def test_the_files_own_time_tells_the_second_autumn_hour(tmp_path):
    (path := tmp_path / "20251026-021000.jpg").touch()
    os.utime(path, (0, datetime(2025, 10, 26, 1, 10, 2, tzinfo=UTC).timestamp()))
    assert stamp_of(path, None, zone_named("Europe/Berlin")).time.isoformat() == "2025-10-26T02:10:00+01:00"


@pytest.mark.parametrize("name", ["Berlin", "", "../etc", "Europe", "+25:00"])
def test_an_unknown_zone_is_refused(name):
    with pytest.raises(SqdvisionError, match="Europe/Berlin"):
        zone_named(name)


@pytest.mark.parametrize("suffix", ["heic", "avif"])
def test_a_phone_picture_is_upright_and_timed(tmp_path, suffix):
    """turned.heic is the picture below, written by libheif with x265."""
    pixels, exif = np.zeros((64, 96, 3), np.uint8), Image.Exif()
    pixels[:, :48], pixels[:, 48:], exif[0x112] = (200, 40, 40), (40, 40, 200), 6
    exif.get_ifd(0x8769).update({0x9003: "2025:06:02 12:00:00", 0x9011: "+02:00"})
    Image.fromarray(pixels).save(tmp_path / "turned.avif", exif=exif.tobytes())
    path = (tmp_path if suffix == "avif" else Path(__file__).parent) / f"turned.{suffix}"
    shot = read_shot(path, longest_side=32)
    assert (shot.picture.size, shot.time.isoformat()) == ((64, 96), "2025-06-02T12:00:00+02:00")
    assert np.abs(shot.picture.pixels.astype(int) - np.rot90(pixels, -1)).mean() < 6
    for share in (0.2, 0.6, 0.95):
        (tmp_path / "cut").write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        assert read_shot(tmp_path / "cut").picture is None
