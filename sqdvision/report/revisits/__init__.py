"""What has changed between two visits, for people to look at."""
