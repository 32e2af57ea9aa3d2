"""The reports of a calibration and of an evaluation."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sqdvision.detector.evaluation.evaluation import FACTORS, calibration_warning
from sqdvision.detector.model.model import Model, fit_of
from sqdvision.imaging.pictures.decoder import read_shot
from sqdvision.imaging.pictures.display import shown
from sqdvision.imaging.pictures.picture import to_jpeg, to_rgb
from sqdvision.report.block_weights import lesser_weight_section
from sqdvision.report.densities import density_sections
from sqdvision.report.page import Figure, Section, named, plot, write_page
from sqdvision.report.text import evaluation_lines, evaluation_table, model_lines

_MOST_SHOWN, _MOST_LISTED = 12, 500


def write_calibration_report(path: Path, model: Model) -> None:
    fit = fit_of(model)
    watched = fit.view.on_reference(fit.mask.astype(np.uint8))[..., None]
    reference = to_rgb(fit.view.reference) // (3 - 2 * watched)
    place = Figure("The reference; what is not watched is dimmed", to_jpeg(reference))
    pictures = [
        Figure(f"{source}: {reason}", jpeg)
        for source, reason in model.left_out[:_MOST_SHOWN]
        if (jpeg := _picture(source))
    ]
    listed = [["Picture", "Why"], *model.left_out[:_MOST_LISTED]] if model.left_out else []
    sections = [
        Section("", model_lines(model)),
        *(_revisit_sections(place) if fit.view.rough else _block_sections(model, place)),
        Section("Pictures left out", [] if listed else ["None."], listed, pictures),
    ]
    write_page(path, "Calibration", sections)


def _block_sections(model: Model, place: Figure) -> list[Section]:
    fit = fit_of(model)
    portrait = fit.scene.portrait()
    noise = plot("Noise: how far each block strays when all is quiet", partial(_draw_noise, portrait.noise))
    return [
        Section("The place", figures=[place, noise]),
        *([lesser_weight_section(fit.view, fit.mask, portrait.lesser)] if portrait.lesser else []),
        *density_sections(model, portrait),
    ]


def _revisit_sections(place: Figure) -> list[Section]:
    """Its blocks' noise and densities were not fitted to the place, and judge nothing, so none is drawn."""
    lines = [
        "Each part of a later picture is compared with its best match nearby in the earlier ones. What none of them "
        "showed is not judged, and never alarms. A view of another place is refused.",
        "To measure this model, give sqdvision evaluate later pictures of the place, and their --truth.",
    ]
    return [Section("The place", figures=[place]), Section("What this place can show", lines)]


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
    from sqdvision.imaging.feeds.recorded.recordings import is_video, open_recording

    path, _, frame = source.rpartition("#")
    in_video = frame.isdigit() and is_video(Path(path))
    shot = (
        next(open_recording(path).read([int(frame)]), None) if in_video else read_shot(Path(source), longest_side=480)
    )
    return to_jpeg(shown(shot.picture)) if shot and shot.picture else None


def _draw_noise(noise: np.ndarray, axes: Any) -> None:
    image = axes.imshow(noise, cmap="magma", vmin=0)
    axes.figure.colorbar(image, label="grey levels", shrink=0.8)
    axes.set_axis_off()


def _draw_curves(record: dict[str, Any], key: str, axes: Any) -> None:
    for name, curve in record["curves"].items():
        false_alarms, values = np.array([[point["false_alarms"], point[key]] for point in curve], float).T
        (line,) = axes.plot(false_alarms, values, ".-", alpha=0.8, **named(name))
        own = FACTORS.index(1.0)
        axes.plot(false_alarms[own], values[own], "o", markersize=10, fillstyle="none", color=line.get_color())
    axes.update_datalim([(0, 0), (1, 1)])
    axes.autoscale()
    axes.locator_params(integer=True)
