"""The example pipeline files, which the wheel carries for `sqdvision reproduce`."""
