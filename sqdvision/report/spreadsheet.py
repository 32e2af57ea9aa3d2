"""Records as CSV."""

import csv
import json
from collections.abc import Callable, Iterable
from typing import Any, TextIO

_OBSERVATION = (
    "region index time status score statistic threshold alarm incident box source fault reason routing "
    "incidents coverage label name confidence"
)
_NOTICE = "region time notice reason"
_EVALUATION = (
    "statistic factor threshold events found median_delay false_alarms told false_incidents pictures quiet unjudged "
    "unlabelled calibration_pictures"
)


def write_csv(records: Iterable[dict[str, Any]], file: TextIO, *, notices: bool) -> None:
    write = row_writer(file, _NOTICE if notices else _OBSERVATION)
    for record in records:
        write(record)


def write_evaluation_csv(record: dict[str, Any], file: TextIO) -> None:
    """One row for each statistic at each multiple of its threshold."""
    from sqdvision.detector.evaluation.evaluation import FACTORS

    write = row_writer(file, _EVALUATION)
    for statistic, curve in record["curves"].items():
        for factor, point in zip(FACTORS, curve, strict=True):
            write({**record, "statistic": statistic, "factor": factor, **point})


def row_writer(file: TextIO, header: str = _OBSERVATION) -> Callable[[dict[str, Any]], object]:
    """Write the header, and return what writes one record."""
    columns = header.split()
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)  # Quoted, so that no other delimiter can split a text.
    writer.writerow(columns)

    def write(record: dict[str, Any]) -> None:
        row = _leading_incident(record) | record
        writer.writerow([_cell(row.get(column)) for column in columns])

    return write


def _leading_incident(record: dict[str, Any]) -> dict[str, Any]:
    """The one that the row's `incident` stands for. Several may have opened on that picture."""
    opened = [each for each in record.get("incidents", []) if each["opened"] == record["incident"]]
    return max(opened, key=lambda each: (each["box"] == record["box"], each["confidence"] or 0), default={})


def _cell(value: object) -> object:
    """A spreadsheet runs a text that begins like a formula, unless an apostrophe comes first."""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and (
        value[:1] in ("\t", "\r", "\n") or value.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20"))
    ):
        return f"'{value}"
    return value
