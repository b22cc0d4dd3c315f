"""Solutions that are given as formulas, and the data that they need."""
