"""A site as the text of a pipeline file, with a variable in place of every secret."""

import re
from collections.abc import Sequence
from itertools import count
from typing import Any

from sqdvision.imaging.feeds.addresses import is_address, is_variable, shown_address
from sqdvision.site.pipeline.edits import Edits, edited_table, output_variable
from sqdvision.site.pipeline.loader import Pipeline

_SECRET_KEY = re.compile(r"(?i)pass|pwd|token|secret|key|auth|header|^body$")
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_HEAD = """\
# Paths are relative to this file, so save it beside the one that the site was started with.
# Serve it with the same --state to keep what was learnt, the masks and the history.
"""


def exported(given: Pipeline, edits: Edits, output_ids: Sequence[str | None] = ()) -> str:
    """`output_ids` are what alerts call the outputs: the file's in its order, and then the page's."""
    import tomli_w

    table = edited_table(given, edits).model_dump(exclude_unset=True, exclude_none=True)
    variables = _Variables(taken=set(_VARIABLE.findall(str(table))))
    for kind in ("region", "camera"):
        for number, each in enumerate(table.get(kind, []), 1):
            variables.hide(each, f"{kind.upper()}_{number}")
    prefixes = [f"OUTPUT_{number}" for number in range(1, len(table["output"]) + 1)]
    prefixes += [output_variable(key).removesuffix("_URL") for key in edits.outputs]
    table["output"] += map(dict, edits.outputs.values())
    for output, name in zip(table["output"], output_ids, strict=False):
        if name:
            output["id"] = name
    for output, prefix in zip(table["output"], prefixes, strict=True):
        variables.hide(output, prefix, of_output=True)
    text = tomli_w.dumps({key: each for key, each in table.items() if each not in ([], {})})
    return _HEAD + variables.comment(text) + "\n" + text


class _Variables:
    """The variables that take the place of secrets."""

    def __init__(self, taken: set[str]) -> None:
        self._taken = taken
        self._servers: dict[str, str] = {}  # of those that stand for a camera's address

    def hide(self, table: dict[str, Any], prefix: str, *, of_output: bool = False) -> None:
        for key, value in table.items():
            if key in ("name", "id") or isinstance(value, bool) or (isinstance(value, str) and is_variable(value)):
                continue
            name = f"{prefix}_{re.sub(r'[^A-Za-z0-9]', '_', key).upper()}"
            if _SECRET_KEY.search(key) or (of_output and key == "url"):
                table[key] = f"${{{self._unused(name)}}}"
            else:
                table[key] = self._hidden(value, name, of_output)

    def comment(self, text: str) -> str:
        names = ", ".join(dict.fromkeys(_VARIABLE.findall(text)))
        lines = [f"# Set these environment variables: {names}\n"] if names else []
        lines += [f"# {name} is the whole address at {server}\n" for name, server in self._servers.items()]
        return "".join(lines)

    def _hidden(self, value: Any, name: str, of_output: bool) -> Any:
        """In an output's address even the host may be a token or a topic."""
        if isinstance(value, dict):
            self.hide(value := dict(value), name, of_output=of_output)
            return value
        if isinstance(value, list):
            return [self._hidden(each, f"{name}_{number}", of_output) for number, each in enumerate(value, 1)]
        if not isinstance(value, str) or not is_address(value) or is_variable(value):
            return value
        # A key may lie anywhere in a login, a path or a query, so only an address with none of them is spelt out.
        if not of_output and value in (shown_address(value), f"{shown_address(value)}/"):
            return value
        name = self._unused(name)
        if not of_output:
            self._servers[name] = shown_address(value)
        return f"${{{name}}}"

    def _unused(self, name: str) -> str:
        """A file that was exported before may use the name for something else."""
        numbered = (name if number == 1 else f"{name}_{number}" for number in count(1))
        self._taken.add(name := next(each for each in numbered if each not in self._taken))
        return name
