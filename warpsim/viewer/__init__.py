"""Pictures and the live window, both drawn by Polyscope. `run` never imports this package."""
