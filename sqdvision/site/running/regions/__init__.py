"""One region of a running site: its state, and how that is saved and taken up again."""
