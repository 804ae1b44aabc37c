"""Rollouts: runs from a world's present moment that leave it as it is, and their gradients."""
