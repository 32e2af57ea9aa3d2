"""Tags are laid out as the makers' aircraft write them."""

import pytest
from helpers import PLACE
from PIL import Image

from sqdvision.imaging.pictures.geotags import Geotag, read_geotag

FIX = {1: "N", 2: (47.0, 30.0, 0.0), 3: "W", 4: (8.0, 15.0, 0.0)}
NO_FIX = {1: "N", 2: (0.0, 0.0, 0.0), 3: "E", 4: (0.0, 0.0, 0.0), 9: "V"}


@pytest.fixture
def read(tmp_path):
    def read(gps, xmp="", maker="DJI", **dji):
        exif = Image.Exif()
        exif[0x010F] = maker
        exif.get_ifd(0x8825).update(gps)
        xmp += "".join(f' drone-dji:{name}="{value}"' for name, value in dji.items())
        Image.fromarray(PLACE).save(tmp_path / "a.jpg", exif=exif, xmp=f"<rdf:Description {xmp}/>".encode())
        return read_geotag(tmp_path / "a.jpg")

    return read


def test_only_djis_void_fix_is_believed_in(read):
    assert read(FIX | {9: "V"}) == read(FIX | {9: "V"}, maker="Hasselblad", GpsStatus="Invalid") == Geotag(47.5, -8.25)
    assert read(FIX | {9: "V"}, maker="Canon") is None
    assert read(NO_FIX, GpsLatitude="+0.000", GpsLongitude="+0.000") is None


@pytest.mark.parametrize("gps", [{}, NO_FIX])
@pytest.mark.parametrize("names", ["GpsLatitude GpsLongitude", "GpsLatitude GpsLongtitude", "Latitude Longitude"])
def test_a_position_in_xmp_only(read, gps, names):
    position = dict(zip(names.split(), ("-33.450", "+151.250"), strict=True))
    assert read(gps, RelativeAltitude="+78.0", **position) == Geotag(-33.45, 151.25, 78)


@pytest.mark.parametrize(
    ("yaw", "pitch", "roll", "nose", "expected"),
    [
        (0, 0, 0, -120.5, (239.5, None)),  # a Mini 2
        (0, -45, 0, 70, (70, -45)),
        (30, 0, 0, 100, (30, 0)),  # a gimbal that pans
        (-140, -90, 180, 40, (40, -90)),
        (-140, -89.9, -180, 40, (40, -89.9)),
        (0, -90, 180, 179, (180, -90)),
        (40, -90, 0, 40, (40, -90)),
    ],
)
def test_the_cameras_direction(read, yaw, pitch, roll, nose, expected):
    tag = read(FIX, GimbalYawDegree=yaw, GimbalPitchDegree=pitch, GimbalRollDegree=roll, FlightYawDegree=nose)
    assert (tag.heading, tag.pitch) == expected


def test_parrots_tags(read):
    xmp = (
        "><drone-parrot:CameraPitchDegree>-62.5</drone-parrot:CameraPitchDegree>"
        "<drone-parrot:CameraYawDegree>-100.25</drone-parrot:CameraYawDegree>"
        "<Camera:AboveGroundAltitude>6619136/262144</Camera:AboveGroundAltitude><a"
    )
    assert read(FIX, xmp, "Parrot") == Geotag(47.5, -8.25, 25.25, 259.75, -62.5)
    assert read(FIX, 'Camera:AboveGroundAltitude="1/0"', "Parrot").height is None
