"""From evidence to where to look."""
