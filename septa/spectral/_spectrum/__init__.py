"""Eigenvalues by counting, modes by inverse iteration, and bases made of them."""
