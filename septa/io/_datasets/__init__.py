"""Files of points, cells and fields, in one form. Meshes and results are both read from it."""
