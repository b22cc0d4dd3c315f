"""Time steps and refinement, for any mesh."""
