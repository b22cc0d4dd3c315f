"""The interface of both solvers."""

from septa.model._particles import ParticleQuestions


class Solver(ParticleQuestions):
    """Every question that can be asked of a medium; the base of both solvers.

    It checks input, broadcasts, takes limits and poses each question as one of the few problems
    of `Method`. It does not discretise anything.
    """
