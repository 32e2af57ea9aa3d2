"""Stored records as CSV."""

import csv
import json
from collections.abc import Iterable
from typing import Any, TextIO

_OBSERVATION = (
    "region index time status score statistic threshold alarm incident box source fault reason routing "
    "incidents coverage"
)
_NOTICE = "region time notice reason"


def write_csv(records: Iterable[dict[str, Any]], file: TextIO, *, notices: bool) -> None:
    columns = (_NOTICE if notices else _OBSERVATION).split()
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)  # Quoted, so that no other delimiter can split a text.
    writer.writerow(columns)
    writer.writerows([_cell(record.get(column)) for column in columns] for record in records)


def _cell(value: object) -> object:
    """A spreadsheet runs a text that begins like a formula, unless an apostrophe comes first."""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and (
        value[:1] in ("\t", "\r", "\n") or value.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20"))
    ):
        return f"'{value}"
    return value
