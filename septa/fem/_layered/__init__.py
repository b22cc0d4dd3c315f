"""Finite elements on a stack of layers."""
