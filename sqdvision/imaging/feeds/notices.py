"""How a feed tells of its troubles."""

from collections.abc import Callable

Report = Callable[[str, str], None]
"""Hears the kind of a notice about a feed, and its reason."""
