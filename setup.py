"""Shim for tools that look for it; pyproject.toml holds the settings."""

from setuptools import setup

setup()
