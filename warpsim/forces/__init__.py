"""What acts on a body from outside: pins, grabs, loads and wind."""
