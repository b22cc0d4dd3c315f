"""Measure how often the judge is right, on solvers whose faults are known."""
