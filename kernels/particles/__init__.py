"""The `particles` method."""
