"""The pipeline file and the running loop."""
