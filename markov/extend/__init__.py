"""What add-ons such as `closedform` may use beyond the root package. The names are listed in `__init__.pyi`.

Each loads on first use, since every command imports this. `lazy_loader` reaches only modules inside a package, and
these lie outside it.
"""

from importlib import import_module as _import
from pathlib import Path as _Path

_STUB = _Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_HOMES = {words[3]: words[1] for words in map(str.split, _STUB.splitlines()) if words[:1] == ["from"]}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _HOMES[name]
    is_module = home in (".", "markov")
    value = _import(f"{__name__ if home == '.' else home}.{name}") if is_module else getattr(_import(home), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return list(__all__)
