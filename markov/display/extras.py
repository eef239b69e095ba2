"""Libraries that are installed only on request."""

import importlib
from typing import Any

from markov.errors import InputError


def extra(module: str, name: str, purpose: str) -> Any:
    """Import a module of the extra `name`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed; "
            f"run: pip install 'markov-balance[{name}]'"
        ) from None
