"""Patch features, the object detector, and their weights."""
