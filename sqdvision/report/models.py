"""The reports of a calibration and of an evaluation."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from sqdvision.calibration.evaluation import FACTORS, calibration_warning
from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.model.model import Model
from sqdvision.pictures.decode import read_shot
from sqdvision.pictures.drawing import shown
from sqdvision.pictures.picture import to_jpeg, to_rgb
from sqdvision.report.keenness import keenness_section
from sqdvision.report.page import Figure, Section, named, plot, write_page
from sqdvision.report.text import evaluation_lines, evaluation_table, model_lines

_MOST_SHOWN, _MOST_LISTED = 12, 500


def write_calibration_report(path: Path, model: Model) -> None:
    fit = model._fit
    watched = fit.view.on_reference(fit.mask.astype(np.uint8))[..., None]
    reference = to_rgb(fit.view.reference) // (3 - 2 * watched)
    noise = plot("Noise: how far each block strays when all is quiet", partial(_draw_noise, model))
    local = isinstance(fit.scene, LocalScene)
    tails = plot(
        "The strongest evidence in each quiet picture, with that picture held out. Left of the dashed line it counts "
        "for nothing. A tail that reaches the clip raises the threshold."
        if local else "How well the nominal Gaussian fits. A tail far past the dashed line raises the threshold.",
        partial(_draw_evidence if local else _draw_tails, model),
        "evidence, weighted by cues" if local else "standard score", "share above",
    )  # fmt: skip
    given = bool(fit.scene.examples) if isinstance(fit.scene, LocalScene) else True
    hypotheses = fit.scene.hypotheses(model.false_alarm_every)
    kinds = [
        ["any change" if not given else "painted" if fit.painted else f"set {at}", each.divergence(hypotheses.nominal)]
        for at, each in enumerate(hypotheses.anomalous, 1)
    ]
    pictures = [
        Figure(f"{source}: {reason}", jpeg)
        for source, reason in model.left_out[:_MOST_SHOWN]
        if (jpeg := _picture(source))
    ]
    listed = [["Picture", "Why"], *model.left_out[:_MOST_LISTED]] if model.left_out else []
    sections = [
        Section("", model_lines(model)),
        Section(
            "The place", figures=[Figure("The reference; what is not watched is dimmed", to_jpeg(reference)), noise]
        ),
        *([keenness_section(fit.view, fit.mask, fit.scene.place)] if isinstance(fit.scene, LocalScene) else []),
        Section("The Gaussians", table=[["Anomalous hypothesis", "Divergence from quiet"], *kinds], figures=[tails]),
        Section("Pictures left out", [] if listed else ["None."], listed, pictures),
    ]
    write_page(path, "Calibration", sections)


def write_evaluation_report(path: Path, record: dict[str, Any]) -> None:
    caption = "From a twentieth to four times each threshold; the ring is its own. A miss is an endless delay."
    curves = plot(caption, partial(_draw_curves, record, "median_delay"), "false alarms", "median delay (pictures)")
    found = plot("The same, for how many are found", partial(_draw_curves, record, "found"), "false alarms", "found")
    sections = [
        Section(
            "", [*filter(None, [calibration_warning(record)]), *evaluation_lines(record)], evaluation_table(record)
        ),
        Section("Delay against false alarms", figures=[curves, found]),
    ]
    if trials := record.get("painted"):
        contrasts = sorted({each["contrast"] for each in trials})
        rows = [trials[at : at + len(contrasts)] for at in range(0, len(trials), len(contrasts))]
        cells = [[f"{row[0]['width']} px", *(f"{each['found']} of {each['tried']}" for each in row)] for row in rows]
        sections.append(
            Section("Painted stains found", table=[["Width", *(f"{each:.0%} darker" for each in contrasts)], *cells])
        )
    write_page(path, "Evaluation", sections)


def _picture(source: str) -> bytes | None:
    from sqdvision.feeds.recordings import is_video, open_recording

    path, _, frame = source.rpartition("#")
    in_video = frame.isdigit() and is_video(Path(path))
    shot = (
        next(open_recording(path).read([int(frame)]), None) if in_video else read_shot(Path(source), longest_side=480)
    )
    return to_jpeg(shown(shot.picture)) if shot and shot.picture else None


def _draw_noise(model: Model, axes: Any) -> None:
    image = axes.imshow(model._fit.scene.noise_map(), cmap="magma", vmin=0)
    axes.figure.colorbar(image, label="grey levels", shrink=0.8)
    axes.set_axis_off()


def _draw_evidence(model: Model, axes: Any) -> None:
    scene, interval = model._fit.scene, model.false_alarm_every
    _draw_shares(model._fit.evidence.strongest()[:, 0], axes)
    even = min(each.mean[0] for each in scene.hypotheses(interval).anomalous) / 2  # The likelihoods are equal there.
    axes.axvline(even, linestyle="--", color="grey", **named("begins to count"))
    axes.axvline(scene.clip(interval), color="crimson", **named("the clip"))
    axes.set_xlim(left=0)


def _draw_tails(model: Model, axes: Any) -> None:
    fit = model._fit
    nominal = fit.scene.hypotheses(model.false_alarm_every).nominal
    scores = np.abs(nominal.standardise(fit.evidence.strongest())).max(axis=1)
    grid = np.linspace(0, max(6, scores.max()), 200)
    shares = -np.expm1(nominal.dimensions * np.log1p(-2 * ndtr(-grid - 1e-6)))
    axes.semilogy(grid, shares, "--", color="grey", **named("if blocks were Gaussian"))
    _draw_shares(scores, axes)
    if clip := fit.scene.clip(model.false_alarm_every):
        axes.axvline(clip, color="crimson", **named("the clip"))


def _draw_shares(values: np.ndarray, axes: Any) -> None:
    shares = np.arange(len(values), 0, -1) / len(values)
    axes.semilogy(np.sort(values), shares, drawstyle="steps-pre", **named("each held-out picture's largest"))
    axes.set_ylim(0.3 / len(values), 1.5)


def _draw_curves(record: dict[str, Any], key: str, axes: Any) -> None:
    for name, curve in record["curves"].items():
        false_alarms, values = np.array([[point["false_alarms"], point[key]] for point in curve], float).T
        (line,) = axes.plot(false_alarms, values, ".-", alpha=0.8, **named(name))
        own = FACTORS.index(1.0)
        axes.plot(false_alarms[own], values[own], "o", markersize=10, fillstyle="none", color=line.get_color())
    axes.update_datalim([(0, 0), (1, 1)])
    axes.autoscale()
    axes.locator_params(integer=True)
