"""Pictures and the live window, both drawn by Polyscope. Nothing outside `view` and `render` imports this package."""
