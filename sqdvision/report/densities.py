"""The parts of a calibration report that show the Gaussians, and what they can tell apart."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from sqdvision.detector.methods.scene import Portrait, Trial
from sqdvision.detector.model.model import Model, fit_of
from sqdvision.detector.statistics.statistic import Choice, StoppingRule
from sqdvision.report.page import Section, named, plot

_PATIENCE = 30  # Pictures within which a stain must alarm to count as shown.
_COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#8c564b", "#e377c2")


def density_sections(model: Model, portrait: Portrait) -> list[Section]:
    fit = fit_of(model)
    hypotheses = model.hypotheses
    rule = fit.rule(Choice(model.statistic), model.false_alarm_every)
    names = ["painted"] if fit.painted and not portrait.samples else portrait.names
    rows = [[name, each.divergence(hypotheses.nominal)] for name, each in zip(names, hypotheses.anomalous, strict=True)]
    if portrait.samples:
        figure = plot(
            "Each Gaussian over what it was fitted to: the strongest observation of each quiet picture, and that of "
            "each anomaly. The quiet one is fitted to its upper half, and is widened for light that calibration did "
            "not see. All share its deviation, so that stronger is always more suspect.",
            partial(_draw_densities, rule, portrait),
            "observation: log(1 + evidence)",
            "density",
            wide=True,
            height=3.2,
        )
    else:
        caption = "How well the nominal Gaussian fits. A tail far past the dashed line raises the threshold."
        figure = plot(caption, partial(_draw_tails, model), "standard score", "share above")
    gaussians = Section(
        "The Gaussians", table=[["Anomalous hypothesis", "Divergence from quiet"], *rows], figures=[figure]
    )
    return [gaussians, *([_trials_section(model, rule, portrait.trials)] if portrait.trials else [])]


def _trials_section(model: Model, rule: StoppingRule, trials: list[Trial]) -> Section:
    view = fit_of(model).view
    side = min(view.cropped(view.reference).shape[:2]) * view.given_size[0] / view.size[0]
    needs = {(round(each.width * side), each.contrast): _pictures_to_alarm(rule, each) for each in trials}
    widths, contrasts = (sorted({key[axis] for key in needs}) for axis in (0, 1))
    rows = [[f"{width} px", *(needs[width, each] or "not found" for each in contrasts)] for width in widths]
    lines = ["No painted stain was found: the place is too restless for faint things."]
    if found := [key for key, pictures in needs.items() if pictures]:
        smallest = min(found)
        faintest = min(found, key=lambda key: key[::-1])
        lines = [
            f"The {word} stain that was found is {width} px wide and {contrast:.0%} darker than its ground. "
            f"It takes {needs[width, contrast]} pictures."
            for word, (width, contrast) in (("smallest", smallest), ("faintest", faintest))
        ]
    lines.append(
        "Each kind was painted into three quiet pictures. The table gives the pictures to an alarm, if every one "
        "showed it as the middle one of those did. Only block means judged. `sqdvision evaluate` tries whole runs."
    )
    return Section("What this place can show", lines, [["Width", *(f"{each:.0%} darker" for each in contrasts)], *rows])


def _pictures_to_alarm(rule: StoppingRule, trial: Trial) -> int | None:
    state = rule.start(1)
    observation = rule.bounded(np.array([[trial.observation]]))
    for count in range(1, _PATIENCE + 1):
        state, values = rule.step(state, observation)
        if values[0] > rule.threshold:
            return count
    return None


def _draw_densities(rule: StoppingRule, portrait: Portrait, axes: Any) -> None:
    gaussians = [rule.hypotheses.nominal, *rule.hypotheses.anomalous]
    deviation = math.sqrt(gaussians[0].variances[0])
    highest = max(*(each.mean[0] + 3 * deviation for each in gaussians), *np.concatenate(portrait.samples))
    grid, bins = np.linspace(0, highest, 300), np.linspace(0, highest, 36)
    for at, (name, gaussian) in enumerate(zip(["quiet", *portrait.names], gaussians, strict=True)):
        colour = _COLOURS[at % len(_COLOURS)]
        samples = portrait.samples[at]
        if len(samples):
            axes.hist(samples, bins, density=True, color=colour, alpha=0.3)
        curve = np.exp(-(((grid - gaussian.mean[0]) / deviation) ** 2) / 2) / (deviation * math.sqrt(math.tau))
        axes.plot(grid, curve, color=colour, **named(f"{name} ({len(samples)})"))
    axes.axvline(rule.clip, color="crimson", linestyle="--", **named("the clip"))
    axes.set(xlim=(0, highest), ylim=(0, 2 * curve.max()))


def _draw_tails(model: Model, axes: Any) -> None:
    nominal = model.hypotheses.nominal
    scores = np.abs(nominal.standardise(fit_of(model).held_out.strongest())).max(axis=1)
    grid = np.linspace(0, max(6, scores.max()), 200)
    expected = -np.expm1(nominal.dimensions * np.log1p(-2 * ndtr(-grid - 1e-6)))
    axes.semilogy(grid, expected, "--", color="grey", **named("if blocks were Gaussian"))
    shares = np.arange(len(scores), 0, -1) / len(scores)
    axes.semilogy(np.sort(scores), shares, drawstyle="steps-pre", **named("each held-out picture's largest"))
    axes.set_ylim(0.3 / len(scores), 1.5)
