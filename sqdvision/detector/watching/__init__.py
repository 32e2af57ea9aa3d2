"""From one picture to its verdict."""
