"""Gradient sequences, and lists of measurements."""
