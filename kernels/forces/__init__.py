"""Forces from outside a body."""
