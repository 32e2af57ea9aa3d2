"""Fail on a folder of too many modules, or on two classes of one name."""

import ast
import sys
from collections import Counter
from pathlib import Path

MOST_MODULES = 15
ROOTS = ("sqdvision", "plugins", "tests", "benchmarks")


def problems(top: Path) -> list[str]:
    modules = [path for root in ROOTS for path in (top / root).rglob("*.py")]
    folders = Counter(path.parent for path in modules)
    found = [f"{each} has {count} modules. Split it." for each, count in folders.items() if count > MOST_MODULES]
    classes = Counter(
        node.name
        for path in (top / "sqdvision").rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef)
    )
    return found + [f"{count} classes are named {name}. Rename one." for name, count in classes.items() if count > 1]


if __name__ == "__main__":
    sys.exit("\n".join(problems(Path())) or None)
