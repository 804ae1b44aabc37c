"""Reduced domains in floating frames: what the `modal` and `substructure` methods share."""
