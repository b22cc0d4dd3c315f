"""Stacks of layers: flat or round, and the places and functions in them."""
