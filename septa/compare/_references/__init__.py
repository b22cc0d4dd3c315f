"""The exact values and scales against which a solver is judged."""
