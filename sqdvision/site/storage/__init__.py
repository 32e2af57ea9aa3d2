"""The state directory. All SQL stands here."""
