"""The equation that a body states, apart from its geometry; and what follows from it."""
