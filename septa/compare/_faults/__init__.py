"""The faults that could explain an error, and the exact values that each would give."""
