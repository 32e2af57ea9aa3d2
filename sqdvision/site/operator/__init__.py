"""What an operator changes on a running site: edits, reviews and sensitivity."""
