"""The ways to compute a distance, and the choice among them."""
