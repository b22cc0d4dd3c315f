"""Verdicts on numbers, whoever computed them and whatever they mean."""
