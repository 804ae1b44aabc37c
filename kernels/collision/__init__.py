"""Collision detection by candidates that persist for as long as nothing else can have come near."""
