"""Gaussians, divergences and the model of a quiet scene."""
