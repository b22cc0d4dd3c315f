"""Diffusion-MRI protocols."""
