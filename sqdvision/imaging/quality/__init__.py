"""Whether a picture can be judged, and which parts of it."""
