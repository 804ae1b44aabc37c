"""Inside tests and embeddings."""
