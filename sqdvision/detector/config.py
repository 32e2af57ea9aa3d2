"""The detector's tunables. A model is saved with those that it was calibrated under.

Patch distances are cosine distances: 0.03 is usual for an unchanged patch, and 0.3 for a patch of another place.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Config:
    # When the networks run.
    least_step: float = 0.03  # A smaller change of log brightness or colour, all over the thumbnail, is no change.
    flicker_gap: float = 30.0  # Seconds between pictures up to which a part's usual flicker is added to that.
    tracked_seconds: float = 0.18  # How long the networks may rest while only things with incidents move.
    tracked_untimed: float = 1.5  # The same in the measured seconds of pictures that have no times.
    detect_over: float = 4.0  # Deviations of a patch from the last picture, from which the object detector runs.

    # Patch distances.
    compared: int = 24  # The background samples, most alike first, that a patch is compared with.
    rank: float = 0.125  # The quantile of those distances that counts, so that a passer-by in one sample does not.
    level: float = 0.35  # The quantile of a picture's distances that is put down to the light, and taken off.
    history: int = 64  # Described pictures, whose median and spread say what is usual for each patch.
    least_deviation: float = 0.015  # Added to that spread. A patch that never changed would else outweigh all others.
    recent_seconds: float = 2.0  # Over which the changes from picture to picture add up.
    same_place: float = 0.19  # A picture that does not register is looked at if a sixth of it is this near the place.

    # Candidates.
    least_confidence: float = 0.3  # Of a detection that may continue a track.
    doubtful_confidence: float = 0.6  # Of one that gives a label, and begins a track if no other is beside it.
    sure_confidence: float = 0.85  # Of one that begins a track in a crowd too.
    duplicate: float = 0.6  # The overlap of two detections of one thing.
    foreground: float = 3.5  # Deviations from the background, from which a patch belongs to a changed area.
    explained: float = 0.25  # The share of a changed area within detections, from which it is those things.

    # Association. Lengths are in units of the thing's own size.
    unchanged: float = 0.08  # The mean change of its patches under which a thing in the same place is the same.
    position_error: float = 0.2
    speed: float = 1.0  # The standard deviation of a new thing's speed, a second.
    acceleration: float = 0.9  # The same for its change in a second.
    size_cost: float = 2.0  # For each unit of the logarithm of the ratio of sizes.
    colour_cost: float = 8.0  # For each unit of the Hellinger distance between their colours.
    label_cost: float = 1.0  # Where a track and a candidate differ in their label.
    lost_cost: float = 1.0  # For a track that was not seen in the last picture, and for one with no incident.
    doubt_cost: float = 0.8  # For each unit of the logarithm of how vague the expected place has become.
    edge_cost: float = 6.0  # For finding a lost track again near the edge.
    most_cost: float = 12.0
    reach: float = 0.16  # A changed area so near to a thing is a part of it, such as its shadow.
    patience: float = 4.0  # Seconds for which a lost thing is waited for.
    edge_patience: float = 1.5  # The same for one that was last seen at the picture's edge.
    least_patience: int = 3  # Pictures, for a nameless one, however long they take.

    # Pictures with no usable time: the typical change between two of them, and the seconds that it stands for.
    untimed_steps: tuple[float, float] = (0.02, 0.08)
    untimed_gaps: tuple[float, float] = (0.42, 600.0)

    # Incidents.
    track_shares: tuple[float, float, float] = (0.42, 0.36, 0.42)  # Of the cells' threshold, for each kind of track.
    restless: float = 0.08  # The restlessness of tracks from which a place is restless, as it is in snow.
    restless_factor: float = 3.5  # Changed areas then need so many times the evidence.
    cell_looks: int = 3  # The fewest pictures in which cells can alarm, if the model has patch features.
    sliver: float = 1.5  # Patches from the edge, within which a thing that is coming in is given three more pictures.
    inside: float = 0.35  # The share of a track within one that has an incident, from which it is a part of that.
    moved: float = 0.15  # A thing whose edge shifts further than this is not standing still.
    steady: float = 0.1  # Nor is one whose look differs by more from the last, where 1 is unrelated.

    # Cells. Their evidence is about a score in standard deviations, if no cue speaks against it.
    least_news: float = 0.015  # The mean difference from every exemplar that makes a picture worth learning.
    calibration_share: float = 0.5  # Calibration's say in a cell's variances, while half of the exemplars are its own.
    neighbours: int = 16  # Exemplars that predict a picture. Their mean has a quarter of one picture's noise.
    mean_rate: float = 0.1  # A picture's share in the recent mean. Any more, and the mean keeps up with growing smoke.
    variance_rate: float = 0.03  # Its share in the recent variance, which needs more pictures than a mean.
    held_rate: float = 0.01  # Its share in the mean within an incident, which thus outlasts a pause in a faint thing.
    suspect: float = 3.5  # The evidence from which a cell speaks for an anomaly, at a typical place.
    strong: float = 5.5  # That from which it also counts for its neighbours.
    plain: float = 12.0  # That of a thing which no new light explains.
    restless_gain: float = 1.25  # How far a quiet picture's highest observation rises with its second highest.

    # Revisits. Lengths are in patches, and distances are those of the deep features.
    least_radius: float = 1.5  # Within which a patch's match is searched for.
    radius_gain: float = 4.0  # What is added to that for each unit of the pose's error.
    revisit_deviation: float = 0.05  # That of a patch which has not changed.
    gone_weight: float = 0.8  # Of the earlier patches that have no match now. Parallax hides more than it uncovers.
    unlike_place: float = 0.45  # The median distance past which no thing could stand out.
    revisit_shares: tuple[float, float, float] = (0.43, 0.05, 0.05)  # As `track_shares`.

    # Known objects.
    alike: float = 0.75  # The correlation from which a difference is a known object's. Unrelated things reach 0.6.
    play: float = 0.35  # Of a known object's contrast: it never looks quite the same twice.

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Config":
        """A tunable that this release no longer has is passed over, so that every stored model opens."""
        values: dict[str, Any] = {
            name: tuple(each) if isinstance(each, list) else each for name, each in stored.items()
        }
        return cls(**{name: each for name, each in values.items() if name in cls.__dataclass_fields__})
