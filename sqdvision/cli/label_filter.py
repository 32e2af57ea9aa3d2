"""`watch --label`: passing on only the pictures that show a thing with one of some labels."""

from collections import Counter, deque
from dataclasses import replace

from sqdvision.cli.common import Narrator, say
from sqdvision.detector.watching.outcomes import Outcome

_MOST_HELD = 30  # Pictures. An incident is looked at in its 1st, 3rd, 9th and 27th, so its label may come late.


class LabelFilter:
    """A picture is held back until its things have their labels. With no labels, all passes at once."""

    def __init__(self, labels: tuple[str, ...], narrator: Narrator) -> None:
        self._wanted = labels
        self._narrator = narrator
        self._held: deque[Outcome] = deque()
        self._labels: dict[int, str] = {}  # of the incidents that have one, or that ended with none
        self._left_out: Counter[str] = Counter()

    def add(self, outcome: Outcome) -> None:
        if not self._wanted:
            return self._narrator(outcome.observation.record(), outcome)
        self._labels |= {each.id: each.label or "other" for each in outcome.updates if each.label or each.ending}
        self._held.append(outcome)
        while self._held and (
            len(self._held) > _MOST_HELD or all(each.id in self._labels for each in self._held[0].updates)
        ):
            self._pass_on(self._held.popleft())

    def finish(self) -> None:
        while self._held:
            self._pass_on(self._held.popleft())

    def tell_what_was_left_out(self) -> None:
        """Or a count of no incidents would read as all quiet."""
        if self._left_out:
            counts = ", ".join(f"{label} {count:,}" for label, count in self._left_out.most_common())
            say(f"Incidents left out by --label: {counts}.", aside=not self._narrator.in_words)

    def _pass_on(self, outcome: Outcome) -> None:
        labels = {each.id: self._labels.get(each.id, "other") for each in outcome.updates}
        updates = tuple(each for each in outcome.updates if labels[each.id] in self._wanted)
        new = [labels[each.id] for each in outcome.updates if each.new]
        self._left_out.update(label for label in new if label not in self._wanted)
        record = outcome.observation.record()
        shown = [labels[each.id] for each in updates if each.seen]
        if shown or record["status"] != "ok":  # One that was not judged may show anything.
            self._narrator(record, replace(outcome, updates=updates))
        else:
            self._narrator.log.add(record, replace(outcome, updates=updates))
            self._narrator.step()
        if shown and self._narrator.in_words:
            say(f"{record['source']}: {', '.join(shown)}")
        for each in outcome.updates:
            if each.ending:
                self._labels.pop(each.id, None)
