"""Domains of modes in floating frames."""
