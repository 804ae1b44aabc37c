"""What leaves the simulator: USD files and reports."""
