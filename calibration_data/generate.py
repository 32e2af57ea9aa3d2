"""Writes this folder's pictures again."""

from pathlib import Path

from sqdvision.demo.sites import Place
from sqdvision.imaging.pictures.picture import to_jpeg

SMOKE_FROM = {2: 4, 3: 7}

for number in range(1, 9):
    place, start = Place(9 + number, (192, 144)), SMOKE_FROM.get(number, 99)
    for kind, count in (("quiet", 18), ("later", 12)):
        folder = Path(__file__).parent / f"region{number}" / kind
        folder.mkdir(parents=True, exist_ok=True)
        for index in range(count):
            age = index - start if kind == "later" and index >= start else None
            (folder / f"{index:02}.jpg").write_bytes(to_jpeg(place.picture(age)))
