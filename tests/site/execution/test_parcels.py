from datetime import datetime

import numpy as np
from running_sites import changing_light

from sqdvision import Model
from sqdvision.detector.watching.detector import Detector
from sqdvision.detector.watching.outcomes import Checkpoint, judge_shot
from sqdvision.imaging.pictures.picture import Picture, Shot
from sqdvision.site.execution.parcels import large_parts, pack, unpack


def test_a_copy_follows_a_checkpoint_and_shares_what_it_held(model_file):
    detector = Detector(Model.load(model_file), "gate")
    own = Checkpoint(detector.start())
    copy = unpack(pack(own))
    for pixels in changing_light(70):
        after = judge_shot(detector, own, Shot("", datetime.now().astimezone(), Picture.from_array(pixels)))[0]
        earlier, copy, own = copy, unpack(pack(after, large_parts(own)), large_parts(copy)), after
    assert copy.memory.learnt.exemplars[0] is earlier.memory.learnt.exemplars[0]
    assert copy.recent.lead_up[-2].picture is earlier.recent.lead_up[-1].picture
    for theirs, ours in zip(copy.memory.learnt.exemplars, own.memory.learnt.exemplars, strict=True):
        assert np.array_equal(theirs.features, ours.features)
    np.testing.assert_equal(copy.memory.scene.arrays(), own.memory.scene.arrays())
    assert np.abs(copy.recent.lead_up[-1].picture.pixels - pixels.astype(float)).mean() < 4
