"""The calibration of one region of a pipeline, ready to run anywhere."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqdvision.detector.calibration.calibrator import calibrate
from sqdvision.detector.calibration.intake import Progress
from sqdvision.detector.calibration.kept_masks import KeptMask
from sqdvision.detector.model.model import Model, fit_of
from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR
from sqdvision.imaging.feeds.recorded.entries import Recording
from sqdvision.imaging.feeds.recorded.recordings import open_recording
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.running.regions.region import needed_plugins


@dataclass(frozen=True)
class Calibration:
    """One region's, with all that it needs, so that it can run on a worker."""

    nominal: Path | Recording
    settings: dict[str, Any]
    kept_mask: KeptMask | None

    @classmethod
    def of(
        cls, pipeline: Pipeline, table: RegionTable, nominal: Path | Recording, earlier: Model | None
    ) -> "Calibration":
        """The mask of an `earlier` model is kept where it still applies, unless the pipeline names one."""
        choice = pipeline.choice_of(table)
        settings = {
            "anomalous": [pipeline.resolve(each).absolute() for each in table.examples],
            "mask": mask_path(pipeline, table),
            # Options live in the pipeline and not in the model, so a statistic that has some is left to it.
            "statistic": choice.name if choice and not choice.options else "cusum",
            "extractor": table.extractor or DEFAULT_EXTRACTOR,
            "rate": table.known_rate,
            **{key: getattr(table, key) for key in ("smallest", "false_alarm_every", "recursive", "timezone")},
        }
        return cls(nominal, settings, KeptMask.of(fit_of(earlier)) if earlier and not table.mask else None)

    @property
    def plugins(self) -> list[tuple[str, str]]:
        return needed_plugins(self.settings["statistic"], self.settings["extractor"])

    @property
    def paths(self) -> list[Path]:
        named = self.nominal, *self.settings["anomalous"], self.settings["mask"]
        return [each for each in named if isinstance(each, Path)]

    def __call__(self, progress: Progress | None = None) -> Model:
        settings = dict(self.settings)
        recording = open_recording(self.nominal, recursive=settings["recursive"], timezone=settings["timezone"])
        if self.kept_mask and (first := next((shot.picture for shot in recording.read() if shot.picture), None)):
            settings["mask"] = self.kept_mask.on(first)
        return calibrate(recording, progress=progress, **settings)


def mask_path(pipeline: Pipeline, table: RegionTable) -> Path | None:
    return pipeline.resolve(table.mask).absolute() if table.mask else None
