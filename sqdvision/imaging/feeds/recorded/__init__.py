"""Folders, videos and bags."""
