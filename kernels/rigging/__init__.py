"""Playing clips, and skinning."""
