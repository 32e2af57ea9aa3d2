"""Cameras: streams, snapshots and local devices."""
