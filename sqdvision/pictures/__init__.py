"""Decoding, masks and drawing."""
