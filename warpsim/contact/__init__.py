"""Colliders and contact detection, shared by every method."""
