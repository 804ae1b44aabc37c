"""Rigid bones and joints in `projective` flesh."""
