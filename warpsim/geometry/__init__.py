"""Meshing, embedding and sampling, on the host in float64."""
