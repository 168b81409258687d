"""The ball tree: growing it, cutting it into balls, and sending rows down it."""
