"""Linear tetrahedra on the host: materials, mass and stiffness, and vibration modes."""
