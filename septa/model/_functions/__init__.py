"""Data that are functions: what their arguments mean, and where they are smooth."""
