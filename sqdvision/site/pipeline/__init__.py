"""The pipeline file: its keys, its checks, and the plans that follow from it."""
