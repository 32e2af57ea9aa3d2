"""Evidence from patch features and names."""
