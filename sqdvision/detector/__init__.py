"""From numbers to incidents."""
