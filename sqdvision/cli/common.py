"""What the commands share: options, errors, progress bars and output."""

import json
import logging
import os
import re
import signal
import sys
import threading
import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

from sqdvision.durations import count_or_seconds
from sqdvision.errors import SqdvisionError
from sqdvision.files import check_writable
from sqdvision.report.text import cell, label_text

if TYPE_CHECKING:
    from sqdvision.detector.watching.outcomes import Outcome

FILE = click.Path(path_type=Path)
STOP_SECONDS = 30.0
_HUNG = "Error: It did not stop within {:g} s, so it was ended. A plugin may have hung. All that was stored is kept.\n"
POSITIVE = click.FloatRange(0, 1e12, min_open=True)


class Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        logging.basicConfig(format="%(message)s", level=logging.WARNING)
        try:
            return super().invoke(context)
        except SqdvisionError as error:
            raise click.ClickException(printable(str(error))) from error
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(
                f"{place}{error.strerror or error}. Check the path, its permissions and the free space."
            ) from error


def writable(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path:
        check_writable(path)
    return path


def _seconds(context: click.Context, parameter: click.Parameter, given: str | None) -> float | None:
    if given is not None and not count_or_seconds(given)[0] > 0:
        raise click.BadParameter("give a positive number of seconds, or a duration such as 10m")
    return None if given is None else count_or_seconds(given)[0]


def _timezone(context: click.Context, parameter: click.Parameter, given: str | None) -> str | None:
    from sqdvision.imaging.pictures.times import zone_named

    zone_named(given)
    return given


def _options(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    options = {}
    for key, equals, text in (each.partition("=") for each in given):
        if not equals:
            raise click.BadParameter("give KEY=VALUE, such as window=20")
        try:
            options[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            options[key] = text
    return options


as_json = click.option("--json", "as_json", is_flag=True, help="Write one JSON record a line, and nothing else.")
as_csv = click.option("--csv", "as_csv", is_flag=True, help="Write CSV, and nothing else.")
report = click.option("--report", type=FILE, callback=writable, help="Write a self-contained HTML page here.")
duration = click.option("--duration", callback=_seconds, metavar="TIME", help="Stop after so long, such as 90s or 2h.")
pictures = click.option("--pictures", type=click.IntRange(1), metavar="N", help="Stop after so many pictures.")
rate = click.option(
    "--rate", type=POSITIVE, metavar="N", help="Pictures a second: of a live feed (default 1), or of a recording."
)
recursive = click.option(
    "--recursive", is_flag=True, help="Also read the clips and folders beside a folder's pictures."
)
timezone = click.option(
    "--timezone", callback=_timezone, metavar="ZONE", help="What files' local times mean, such as Europe/Berlin."
)
no_learning = click.option("--no-learning", is_flag=True, help="Take in no new looks of the place while watching.")
objects = click.option(
    "--objects", metavar="NAME", help="The object detector that labels things: detr (the default), none, or a plugin's."
)
workers = click.option(
    "--workers", type=click.IntRange(1, 256), metavar="N", help="Share the work among N local processes."
)
cluster = click.option("--cluster", metavar="ADDRESS", help="Share the work out on a running Dask scheduler.")


def key_values(*names: str, help: str) -> Callable[[Any], Any]:
    return click.option(*names, multiple=True, callback=_options, metavar="KEY=VALUE", help=help)


feed = key_values("--feed", help="An option of a live feed, such as transport=udp.")


def printable(text: str) -> str:
    """A file's name must neither steer the terminal nor break its encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text).encode(encoding, "backslashreplace").decode(encoding)


def emit(record: object) -> None:
    sys.stdout.write(json.dumps(record, allow_nan=False) + "\n")
    sys.stdout.flush()


def check_one_format(as_json: bool, as_csv: bool) -> None:
    if as_csv and as_json:
        raise click.UsageError("Give --csv or --json, not both.")


def csv_output() -> TextIO:
    """Standard output as UTF-8 on every system. Each row goes out at once, for those who follow a live feed."""
    sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="", line_buffering=True)  # type: ignore[union-attr]
    return sys.stdout


def say(*lines: str, aside: bool = False) -> None:
    """With `aside`, on standard error, which leaves standard output to the records."""
    for line in lines:
        print(printable(line), file=sys.stderr if aside else sys.stdout, flush=True)


def show(table: Sequence[Iterable[object]]) -> None:
    if not table:
        return
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    drawn = Table(*(Column(str(name), overflow="fold") for name in table[0]), box=None, pad_edge=False)
    for row in table[1:]:
        drawn.add_row(*(Text(printable(cell(value))) for value in row))
    Console(width=None if sys.stdout.isatty() else 1000).print(drawn)


@contextmanager
def progress(what: str, total: int | None = None, *, hidden: bool = False) -> Iterator[Callable[..., None]]:
    """Yield a function that takes (done, total), or nothing for one step more. The bar shows on a terminal only."""
    if hidden or not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns()[:2], MofNCompleteColumn(), Progress.get_default_columns()[-1]
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(what, total=total)
        yield (
            lambda done=None, total=None: (
                bar.advance(task) if done is None else bar.update(task, completed=done, total=total)
            )
        )


@contextmanager
def stop_signal() -> Iterator[threading.Event]:
    """An event that Ctrl-C and SIGTERM set, so that the picture in hand is finished and stored.

    A plugin that hangs cannot be interrupted, so the process ends if the block has not within `STOP_SECONDS`. That is
    also so once anything else has set the event.
    """
    stop, left = threading.Event(), threading.Event()

    def handle(*_: object) -> None:
        threading.Thread(target=stop.set).start()  # This thread may be holding the event's own lock.

    def end_if_hung() -> None:
        stop.wait()
        if not left.wait(STOP_SECONDS):
            # Past Python's streams, whose locks the thread that hangs may hold.
            os.write(2, _HUNG.format(STOP_SECONDS).encode())
            os._exit(1)

    threading.Thread(target=end_if_hung, daemon=True).start()
    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        left.set()
        stop.set()
        for number, handler in before.items():
            signal.signal(number, handler)


class Narrator:
    """Shows records as they come, and sums them up at the end."""

    def __init__(self, as_json: bool, step: Callable[[], None] = lambda: None, *, as_csv: bool = False) -> None:
        from sqdvision.report.run_log import RunLog
        from sqdvision.report.spreadsheet import row_writer

        self.log = RunLog()
        self.as_json = as_json
        self.step = step
        self.live = False
        self.in_words = not (as_json or as_csv)
        self._write_row = row_writer(csv_output()) if as_csv else None
        self._learnt: dict[str, int] = {}  # the quarter of its learning that was last told of each region
        self._labels: dict[str, dict[int, object]] = {}  # what was last told of each region's open incidents

    def __call__(
        self, record: dict[str, Any], outcome: "Outcome | None" = None, pictures: dict[str, bytes] | None = None
    ) -> None:
        """The arguments are those of `RunLog.add`."""
        self.log.add(record, outcome, pictures)
        self.step()
        if self.as_json:
            emit(record)
        elif self._write_row and record["type"] == "observation":
            self._write_row(record)
        if record["type"] == "notice":
            say(f"{record['time'][:19]} {record['region']} is {record['notice']}. {record['reason']}", aside=True)
        elif self.live and self.in_words and record["status"] == "learning":
            quarter = int(re.findall(r"[0-9]+", record["reason"])[0]) // 25
            if self._learnt.get(record["region"]) != quarter:
                self._learnt[record["region"]] = quarter
                say(f"{record['time'][:19]} {record['region']}: {record['reason']}")
        elif self.live and self.in_words and outcome and outcome.updates:
            self._tell_incidents(record, outcome)

    def _tell_incidents(self, record: dict[str, Any], outcome: "Outcome") -> None:
        from sqdvision.report.run_log import ENDINGS

        told = self._labels.get(record["region"], {})
        self._labels[record["region"]] = {each.id: (each.label, each.name) for each in outcome.updates}
        for update in outcome.updates:
            head = f"{record['time'][:19]} {record['region']}: incident {update.id}"
            label = label_text(update.label, update.name, update.confidence)
            if update.new:
                kind = {"many": ", where much has changed", "removal": ", where a thing has gone"}.get(update.kind, "")
                say(f"{head} at {list(update.box)}{kind}{f': {label}' if label else ''}")
            elif label and told.get(update.id) != (update.label, update.name):
                say(f"{head} is labelled {label}")
            if update.ending:
                say(f"{head} {ENDINGS[update.ending]}")

    def finish(self, report: Path | None) -> None:
        if self.in_words:
            show(self.log.table())
            say(*self.log.lines())
        if report:
            from sqdvision.report.runs import write_run_report

            write_run_report(report, self.log)
            say(f"Report: {report}", aside=not self.in_words)
