"""Monte-Carlo patrols."""
