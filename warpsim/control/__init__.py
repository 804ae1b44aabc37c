"""What a program or the curves of a scene ask of a world. It is kept on the device."""
