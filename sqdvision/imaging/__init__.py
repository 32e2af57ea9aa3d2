"""From a source to numbers."""
