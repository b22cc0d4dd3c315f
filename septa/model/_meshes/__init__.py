"""Meshes of triangles and tetrahedra, and the regions on them."""
