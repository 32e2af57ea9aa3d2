"""Aligning a picture to its reference, and parallax."""
