"""Cards that have a folder for each spot, whose name is the region's."""

from collections.abc import Callable, Collection
from pathlib import Path

from sqdvision.errors import SqdvisionError
from sqdvision.flights.card import Photograph
from sqdvision.flights.photo_groups import BARE, Group, Grouping
from sqdvision.flights.places.place_index import QueryPicture
from sqdvision.flights.region_lookup import Placing
from sqdvision.site.pipeline.schema import checked_table


class SpotFolders:
    def __init__(self, source: str) -> None:
        self._root = Path(source).expanduser().absolute()

    def name_of(self, photograph: Photograph) -> str:
        """The topmost folder within the card's. Of a glob or a single file, the folder that it lies in."""
        folder = photograph.path.absolute().parent
        return folder.relative_to(self._root).parts[0] if self._root in folder.parents else folder.resolve().name

    def placed(self, photographs: list[Photograph], watched: Collection[str], paused: Collection[str]) -> Placing:
        """A photograph in the wrong folder is left to the detector, which refuses a view of another place."""
        placing = Placing()
        for photograph in photographs:
            name = self.name_of(photograph)
            if name in paused:
                placing.unplaced[photograph] = f"The region {name!r} is paused. Resume it first."
            elif name in watched:
                placing.regions[photograph] = name
            else:
                placing.unplaced[photograph] = f"No region is named {name!r}, as its folder is."
                placing.strangers.append(photograph)
        return placing

    def grouped(self, photographs: list[Photograph], step: Callable[[], None]) -> Grouping:
        groups: dict[str, Group] = {}
        unplaced = {}
        for photograph in photographs:
            step()
            name = self.name_of(photograph)
            shot = photograph.read()
            if shot.picture is None:
                unplaced[photograph] = shot.problem or ""
            elif name in groups:
                groups[name].photographs.append(photograph)
            elif (query := QueryPicture(shot.picture)).bare:
                unplaced[photograph] = BARE
            else:
                _check_name(name)
                groups[name] = Group([photograph], query.jpeg, name)
        return Grouping(list(groups.values()), unplaced, 0)


def _check_name(name: str) -> None:
    try:
        checked_table({"region": [{"name": name}]})
    except SqdvisionError as error:
        raise SqdvisionError(f"The folder {name!r} cannot name a region, so rename it. {error}") from None
