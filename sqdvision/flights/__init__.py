"""Drones: from a card of photographs to observations, and from the evidence to the next mission."""
