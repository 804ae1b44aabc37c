"""Small explicit steps: forces, impulses and a move in each substep."""
