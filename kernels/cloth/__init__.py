"""A thin shell on triangles."""
