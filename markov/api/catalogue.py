"""Named models, found through the entry-point group `markov.models`.

An entry point names a package, each of whose public modules declares one `model`, or else `module:attribute`.
"""

from __future__ import annotations

import importlib
import importlib.machinery
import importlib.util
import pkgutil
import sys
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING

from markov.errors import InputError

if TYPE_CHECKING:
    from markov.api.model import Model


@cache
def catalogue() -> dict[str, Callable[[], Model]]:
    """A loader for each name. Listing the names imports no model."""
    loaders: dict[str, Callable[[], Model]] = {}
    for entry in entry_points(group="markov.models"):
        if entry.attr:
            loaders[entry.name] = entry.load
            continue
        package = _import_package(entry.module)
        for module in pkgutil.iter_modules(sys.modules[package].__path__):
            if not module.name.startswith("_"):
                loaders[module.name] = partial(_declared, f"{package}.{module.name}")
    return dict(sorted(loaders.items()))


def _declared(module: str) -> Model:
    return importlib.import_module(module).model  # type: ignore[no-any-return]


def _import_package(name: str) -> str:
    """Import a package, and return the name that it goes by.

    Users call their own files models.py, which would hide our package of that name or be hidden by it. So a package
    that lies beside the engine is loaded from there, under another name.
    """
    spec = importlib.machinery.PathFinder.find_spec(name, [str(Path(__file__).parents[2])])
    if "." in name or spec is None or spec.origin is None:
        package = importlib.import_module(name)
    else:
        spec = importlib.util.spec_from_file_location(f"_markov_catalogue_{name}", spec.origin)
        assert spec is not None and spec.loader is not None
        package = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(package)
    if not hasattr(package, "__path__"):
        raise InputError(f"the entry point {name!r} in markov.models is not a package; write it as module:attribute.")
    return package.__name__
