"""Generated sites, and a simulated pan-tilt head."""
