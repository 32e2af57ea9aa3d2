"""Gaussians, the contract of a statistic, the ensemble and thresholds."""
