"""Things and their incidents."""
