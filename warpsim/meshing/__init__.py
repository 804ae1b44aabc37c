"""The volumes that stand for placed bodies, and what is read from them."""
