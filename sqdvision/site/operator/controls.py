"""What an operator can do on a running site. Each change is stored, and takes effect at once."""

from sqdvision.site.operator.region_edits import RegionEditor
from sqdvision.site.operator.reviews import Reviewer
from sqdvision.site.operator.sensitivity import SensitivityDial
from sqdvision.site.running.site import RunningSite


class Controls:
    def __init__(self, site: RunningSite) -> None:
        self.regions = RegionEditor(
            site.roster, site.store, site.notifier, site.configuration, site.recorder, site.self_calibration
        )
        self.reviews = Reviewer(site.roster, site.store, site.notifier)
        self.sensitivity = SensitivityDial(site.roster, site.store, self.regions)
