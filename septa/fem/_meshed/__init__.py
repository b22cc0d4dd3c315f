"""Finite elements on meshes of triangles and tetrahedra."""
