"""A domain as the general questions see it."""
