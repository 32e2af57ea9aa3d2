"""Evidence from block means."""
