"""Pictures. Each takes Matplotlib axes as `ax`, or makes its own, and returns them."""

from markov.plot.curves import comparison, distribution, transient
from markov.plot.delays import delay
from markov.plot.diagrams import diagram, sparsity
from markov.plot.sweeps import sweep

__all__ = ["comparison", "delay", "diagram", "distribution", "sparsity", "sweep", "transient"]
