"""The Bloch–Torrey equation, in a basis of modes."""
