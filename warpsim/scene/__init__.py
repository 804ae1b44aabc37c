"""The scene: its validated values, and how they are loaded, changed and saved."""
