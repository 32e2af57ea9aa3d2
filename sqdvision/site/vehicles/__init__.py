"""What carries a camera: pan-tilt heads, and vehicles that ask where to go."""
