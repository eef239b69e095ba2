"""Every problem by name. Other packages add theirs through the entry-point group `markov.gallery`."""

from importlib.metadata import entry_points

from markov.bench.classics import PROBLEMS
from markov.bench.problems import Problem


def gallery() -> dict[str, Problem]:
    """The problems on which `benchmark` compares solvers by default.

    Returns:
        Each problem, by the name of its model.
    Example:
        >>> "lcfs_batch" in markov.gallery()
        True
    """
    added = [problem for entry in entry_points(group="markov.gallery") for problem in entry.load()]
    return {problem.model.name: problem for problem in [*PROBLEMS, *added]}
