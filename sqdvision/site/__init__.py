"""Many regions, running."""
