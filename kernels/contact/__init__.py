"""Detection, and the contact energy."""
