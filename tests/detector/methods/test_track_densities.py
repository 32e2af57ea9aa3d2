from dataclasses import replace

import numpy as np
import pytest
from photographs import YARD, observed, shots, with_visitor
from scipy.stats import multivariate_normal
from skimage import data

import sqdvision
from sqdvision.detector.methods.track_densities import FEATURE_NAMES, KINDS, TrackDensities
from sqdvision.detector.model.model import fit_of

PRIOR = TrackDensities.prior()


def test_the_log_ratio_is_that_of_the_stored_gaussians():
    look = np.random.default_rng(0).normal(1, 0.5, len(FEATURE_NAMES))
    for hypotheses, means, covariance in zip(PRIOR.hypotheses, PRIOR.means, PRIOR.covariances, strict=True):
        quiet, faint, plain = (multivariate_normal(each, covariance).logpdf(look) for each in means)
        assert hypotheses.log_ratio(look[None])[0] == pytest.approx(np.logaddexp(faint, plain) - np.log(2) - quiet)


@pytest.mark.parametrize("kind", range(len(KINDS)))
def test_enough_of_a_places_own_looks_outweigh_the_prior(kind):
    faint = PRIOR.means[kind, 1]
    places = [replace(PRIOR, quiet=(np.tile(faint, (count, 1)),) * len(KINDS)) for count in (0, 3, 3000)]
    ratios = [each.hypotheses[kind].log_ratio(faint[None])[0] for each in places]
    assert ratios[0] > ratios[1] > 0 > ratios[2]


def test_what_stands_in_every_calibration_picture_gives_harmless_looks_of_its_kind(real_weights):
    densities = fit_of(sqdvision.calibrate(shots([data.astronaut()] * 12, seed=0))).track_densities
    looks = densities.quiet[KINDS.index("person or animal")]
    assert len(looks) >= 6 and (looks[:, FEATURE_NAMES.index("recent change")] < 0.2).all()


def test_enough_examples_outweigh_the_prior():
    quiet, faint, _ = PRIOR.means[0]
    unusual = quiet - (faint - quiet) * 2  # The prior holds this to be the very opposite of a thing.
    taught = replace(PRIOR, examples=(np.tile(unusual, (40, 1)),))
    assert PRIOR.hypotheses[0].log_ratio(unusual[None])[0] < -3 < 3 < taught.hypotheses[0].log_ratio(unusual[None])[0]


def test_calibration_gives_the_tracks_its_examples_and_the_file_keeps_them(real_weights, tmp_path):
    examples = shots([with_visitor(YARD, None, left, 200) for left in (50, 200, 300)])
    sqdvision.calibrate(shots([YARD] * 12, seed=0), anomalous=[examples]).save(tmp_path / "yard.sqd")
    densities = fit_of(sqdvision.Model.load(tmp_path / "yard.sqd")).track_densities
    (looks,) = densities.examples
    assert len(looks) == 3
    # A cup of 130 by 144 px covers 41 of the picture's 432 patches, and a changed area reaches a little further.
    assert np.sinh(looks[:, FEATURE_NAMES.index("size")]) == pytest.approx(55, abs=15)
    assert [len(each.anomalous) for each in densities.hypotheses] == [1, 1, 1]
    assert observed(sqdvision.Watcher(tmp_path / "yard.sqd"), [with_visitor(YARD, None, 120, 150)], every=1)[0].alarm


def test_a_model_keeps_the_config_that_it_was_made_under(model, tmp_path):
    fit = fit_of(model)
    config = replace(fit.config, patience=9.0, untimed_gaps=(1.0, 60.0))
    replace(model, _fit=replace(fit, config=config)).save(tmp_path / "gate.sqd")
    assert fit_of(sqdvision.Model.load(tmp_path / "gate.sqd")).config == config
