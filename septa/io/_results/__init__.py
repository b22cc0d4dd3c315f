"""Other solvers' results, in the shapes and formats that they are written in."""
