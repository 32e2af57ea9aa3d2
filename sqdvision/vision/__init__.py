"""Registration and block means."""
