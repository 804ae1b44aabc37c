"""A simulation as joints, four weights a vertex and a few morph targets, which any engine plays."""
