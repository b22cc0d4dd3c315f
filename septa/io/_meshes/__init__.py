"""Meshes, and fields on them, through meshio."""
