"""Block means, patch features, the object detector, and the networks' weights."""
