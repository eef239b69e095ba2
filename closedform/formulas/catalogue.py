"""The formulas by name."""

import importlib
import inspect
from collections.abc import Callable, Mapping

from closedform.formulas.answer import FormulaResult
from markov.extend import unknown

# Each formula is the function of its name in a module that loads on first use.
FORMULAS = {
    "lcfs_batch": "batch_queues",
    "lcfs_finite_source": "batch_queues",
    "slotted_lcfs": "batch_queues",
    "slotted_fcfs": "batch_queues",
    "gi_m_m_batch": "waiting_queues",
    "shared_buffer_tandem": "waiting_queues",
}


def formula(name: str, /, exact: bool = False, **parameters: object) -> FormulaResult:
    """Evaluate a closed form, without building a chain.

    Args:
        name: The formula's name, which is that of its model in the catalogue.
        exact: Give rational results as fractions. Symbols among the parameters give SymPy expressions.
        **parameters: Python values or command-line text. Each has a default.
    Returns:
        The results and distributions, by name.
    Raises:
        InputError: There is no such formula, or a value is not valid.
    Example:
        >>> queue = {"capacity": 1, "arrival_rate": 1, "batch_size": 1, "phases": 1, "phase_rate": 3}
        >>> closedform.formula("lcfs_batch", exact=True, **queue)["p_empty"]
        Fraction(3, 4)
    """
    return evaluate(name, parameters, exact)


def evaluate(name: str, parameters: Mapping[str, object], exact: bool) -> FormulaResult:
    if not isinstance(name, str) or name not in FORMULAS:
        raise unknown("formula", name, FORMULAS)
    module = importlib.import_module(f"closedform.formulas.{FORMULAS[name]}")
    function: Callable[..., FormulaResult] = getattr(module, name)
    known = inspect.getfullargspec(function).kwonlyargs
    for parameter in parameters:
        if parameter not in known:
            raise unknown(f"{name} parameter", parameter, known)
    return function(exact, **parameters)
