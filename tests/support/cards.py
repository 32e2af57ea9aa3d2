"""Cards of generated photographs, tagged as a drone tags them."""

import math
from datetime import datetime, timedelta

import numpy as np
from PIL import ExifTags, Image

from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph

ORIGIN, MORNING = (47.3977, 8.5456), datetime(2026, 5, 4, 9)
_XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description xmlns:drone-dji="http://www.dji.com/drone-dji/1.0/" drone-dji:RelativeAltitude="{:+.2f}" '
    'drone-dji:GimbalYawDegree="{:+.2f}" drone-dji:GimbalPitchDegree="{:+.2f}"/></rdf:RDF></x:xmpmeta>'
)


def place(number, size=(240, 180)):
    return landscape(100 + number, size)


def spot(east, north=0):
    """So many metres from the origin, on a sphere."""
    degrees = 180 / math.pi / 6_371_000
    return ORIGIN[0] + north * degrees, ORIGIN[1] + east * degrees / math.cos(math.radians(ORIGIN[0]))


def metres(first, second):
    """By the haversine formula."""
    (a, b), (c, d) = np.radians(first[:2]), np.radians(second[:2])
    return 12_742_000 * math.asin(
        math.hypot(math.sin((c - a) / 2), math.sqrt(math.cos(a) * math.cos(c)) * math.sin((d - b) / 2))
    )


class Card:
    def __init__(self, folder, day=0):
        self.folder, self.time, self.count = folder, MORNING + timedelta(days=day), 0
        self.random = np.random.default_rng(day)
        (folder / "DCIM/100MEDIA").mkdir(parents=True)

    def take(self, scene, at=None, *, count=1, dji=(40, 90, -30), shake=0.01, name=None):
        """Return the last one's path. `dji` is the height, the heading and the pitch."""
        for _ in range(count):
            self.count, self.time, exif = self.count + 1, self.time + timedelta(seconds=5), Image.Exif()
            exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DateTimeOriginal] = self.time.strftime("%Y:%m:%d %H:%M:%S")
            if at:
                latitude, longitude = np.add(at, self.random.normal(0, 5e-6, 2))
                exif.get_ifd(ExifTags.IFD.GPSInfo).update(
                    {
                        1: "NS"[int(latitude < 0)],
                        2: _sexagesimal(latitude),
                        3: "EW"[int(longitude < 0)],
                        4: _sexagesimal(longitude),
                        6: 512.0,
                    }
                )
            path = self.folder / "DCIM/100MEDIA" / (name or f"DJI_{self.count:04}.JPG")
            xmp = {"xmp": _XMP.format(*dji).encode()} if at and dji else {}
            Image.fromarray(photograph(scene, self.random, shake=shake)).save(path, quality=92, exif=exif, **xmp)
        return path


def _sexagesimal(degrees):
    minutes, seconds = divmod(abs(float(degrees)) * 3600, 60)
    return minutes // 60, minutes % 60, round(seconds, 4)


def site_file(path, spots, head="[routing]\nspeed = 10\n", keys=""):
    """Regions r0, r1, ..., 40 m up. A spot of None gives a region that has no location."""
    tables = [
        f'[[region]]\nname = "r{number}"\n{f"location = {[*at, 40]}" if at else "learn = 12"}\n{keys}\n'
        for number, at in enumerate(spots)
    ]
    path.write_text(head + "".join(tables))
    return path
