"""Trying a model on pictures whose truth is known."""
