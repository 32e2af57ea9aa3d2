"""What is known of one place, and its file."""
