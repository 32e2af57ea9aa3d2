"""Decoding, masks and feeds."""
