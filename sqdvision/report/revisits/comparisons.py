"""The report of a comparison."""

from collections.abc import Sequence
from pathlib import Path

from sqdvision.detector.model.model import Model, fit_of
from sqdvision.detector.watching.results import Result
from sqdvision.imaging.pictures.display import shown
from sqdvision.imaging.pictures.picture import to_jpeg
from sqdvision.report.page import Figure, Section, write_page
from sqdvision.report.revisits import changes
from sqdvision.report.revisits.sliders import before_and_after

MOST_ILLUSTRATED = 40
"""Of each outcome, so that a long quiet stretch cannot crowd out the changes."""


class ComparisonReport:
    """Takes results as they come, and keeps only what the page will show. `notes` go at its head."""

    def __init__(self, model: Model, notes: Sequence[str]) -> None:
        self._view = fit_of(model).view
        self._notes = list(notes)
        if model.pictures > 1:
            self._notes.append(f"All {model.pictures} earlier pictures count, and the sliders show one of them.")
        self._outcomes: list[str] = []
        self._sections: list[Section] = []

    def add(self, result: Result) -> None:
        seen = result.observation
        outcome = changes.outcome(seen)
        self._outcomes.append(outcome)
        lines = [changes.verdict(seen), *changes.change_lines(result)]
        if self._outcomes.count(outcome) > MOST_ILLUSTRATED:
            lines.append(f"Only the first {MOST_ILLUSTRATED} pictures that are {outcome} are shown.")
            self._sections.append(Section(seen.source, lines))
        elif slider := before_and_after(self._view, result):
            self._sections.append(Section(seen.source, lines, sliders=[slider]))
        else:
            self._sections.append(Section(seen.source, lines, figures=self._side_by_side(result)))

    def write(self, path: Path) -> None:
        head = Section("", [changes.summary(self._outcomes), *self._notes])
        write_page(path, "What has changed", [head, *self._sections])

    def _side_by_side(self, result: Result) -> list[Figure]:
        """So that the reader can judge what sqdvision could not."""
        if result.picture is None:
            return []
        return [
            Figure("The earlier picture", to_jpeg(self._view.reference)),
            Figure("The later picture, which was not judged", to_jpeg(shown(result.picture))),
        ]
