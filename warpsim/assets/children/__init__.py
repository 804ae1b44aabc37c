"""Scripts that `assets.native` runs."""
