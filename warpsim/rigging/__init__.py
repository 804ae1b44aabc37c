"""Rigs at work: the rig of a body, automatic weights, and posing and skinning on the device."""
