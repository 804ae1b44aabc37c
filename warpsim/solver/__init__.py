"""The implicit step that all methods share: one objective over their unknowns and the contacts between them."""
