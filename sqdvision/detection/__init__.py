"""Statistics, the ensemble, run lengths and thresholds."""
