"""Meshes to solve on, from files and to them."""
