"""A site as the text of a pipeline file, with a variable in place of every secret."""

import re
from typing import Any

from sqdvision.imaging.feeds.addresses import is_address, is_variable, without_secrets
from sqdvision.site.pipeline.edits import Edits, edited_table, output_variable
from sqdvision.site.pipeline.loader import Pipeline

_SECRET_KEY = re.compile(r"(?i)pass|pwd|token|secret|key|auth|header")
_HEAD = """\
# Paths are relative to this file, so save it beside the one that the site was started with.
# Serve it with the same --state to keep what was learnt, the masks and the history.
"""


def exported(given: Pipeline, edits: Edits) -> str:
    import tomli_w

    table = edited_table(given, edits).model_dump(exclude_unset=True, exclude_none=True)
    for kind in ("region", "camera"):
        for number, each in enumerate(table.get(kind, []), 1):
            _hide(each, f"{kind.upper()}_{number}")
    for number, each in enumerate(table.get("output", []), 1):
        _hide(each, f"OUTPUT_{number}", whole_url=True)
    for key, options in edits.outputs.items():
        table["output"].append(each := {"id": key} | options)  # Alerts know it by that.
        _hide(each, output_variable(key).removesuffix("_URL"), whole_url=True)
    text = tomli_w.dumps({key: each for key, each in table.items() if each not in ([], {})})
    variables = ", ".join(dict.fromkeys(re.findall(r"\$\{(\w+)\}", text)))
    return _HEAD + (f"# Set these environment variables: {variables}\n" if variables else "") + "\n" + text


def _hide(table: dict[str, Any], prefix: str, *, whole_url: bool = False) -> None:
    """With `whole_url`, all of an address is secret, as a webhook's path or a phone's topic is."""
    for key, value in table.items():
        variable = f"{prefix}_{re.sub(r'[^A-Za-z0-9]', '_', key).upper()}"
        if key in ("name", "id") or isinstance(value, bool) or (isinstance(value, str) and is_variable(value)):
            continue
        if (
            _SECRET_KEY.search(key)
            or (key == "url" and whole_url)
            or (key == "body" and _SECRET_KEY.search(str(value)))
        ):
            table[key] = f"${{{variable}}}"
        elif isinstance(value, dict):
            _hide(value, variable)
        elif isinstance(value, str) and is_address(value):
            table[key] = without_secrets(value, prefix)
