"""The pipeline file, the running loop, the store and the outputs."""
