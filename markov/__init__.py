"""Markov chains from transition rules, solved with proved error bounds.

The public names are listed in `__init__.pyi` and load on first use, which keeps start-up short.
"""

import lazy_loader

from markov.machine import require_ieee as _require_ieee

_require_ieee()  # before a module computes its constants

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
