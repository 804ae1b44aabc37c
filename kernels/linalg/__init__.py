"""Sparse solves."""
