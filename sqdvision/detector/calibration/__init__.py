"""Image sets in, model file out."""
