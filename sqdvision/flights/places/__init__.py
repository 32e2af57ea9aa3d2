"""Finding the place that a photograph shows."""
