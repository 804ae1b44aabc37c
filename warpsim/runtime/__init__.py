"""The machine that a world runs on: its device, its threads and the limits of its memory."""
