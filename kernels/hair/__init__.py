"""Guides of hair, as elastic rods."""
