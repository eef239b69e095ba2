"""Named results and distributions, in the one form that every command gives them."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from markov.display.markup import paragraph, table
from markov.display.numbers import decimal_text, error_bound, error_text, float_json, result_json, value_text
from markov.display.tables import print_table

Distributions = Mapping[str, Mapping[Any, Any]]
_MOST_ROWS = 60


def answers_json(results: Mapping[str, Any], distributions: Distributions) -> dict[str, Any]:
    """A distribution is plain numbers. Its largest error, and its exact entries if it has them, stand beside it."""
    fields: dict[str, Any] = {
        "results": {name: result_json(value) for name, value in results.items()},
        "distributions": {
            name: {k: float_json(p) for k, p in _by_text(law).items()} for name, law in distributions.items()
        },
        "distribution_error_bounds": {name: _largest_error(law) for name, law in distributions.items()},
    }
    exact = {
        name: {k: str(p) for k, p in _by_text(law).items()}
        for name, law in distributions.items()
        if not any(isinstance(p, float) for p in law.values())
    }
    return fields | {"exact_distributions": exact} if exact else fields


def print_json(fields: Mapping[str, Any]) -> None:
    """Print one JSON object on standard output."""
    print(json.dumps(fields, indent=1, allow_nan=False))


def print_answers(results: Mapping[str, Any], distributions: Distributions) -> None:
    """Print results and distributions as tables."""
    if results:
        print_table(["result", "value", "error"], [[name, *_cells(value)] for name, value in results.items()])
    for name, given in distributions.items():
        keys = list(law := _by_text(given))
        if len(keys) > _MOST_ROWS:
            likeliest = set(sorted(keys, key=lambda key: -float(float_json(law[key]) or 0))[:_MOST_ROWS])
            keys = [key for key in keys if key in likeliest]
        print_table([name, "probability", "error"], [[k, value_text(law[k]), error_text(law[k])] for k in keys])
        if len(keys) < len(law):
            print(f"These are the likeliest {len(keys)} of {len(law):,} values; --json gives them all.")


def _cells(value: Any) -> list[str]:
    """A pair is the least and the greatest over several states."""
    ends = value if type(value) is tuple else (value,)
    errors = " and ".join(dict.fromkeys(map(error_text, ends)))
    if all(isinstance(end, int | Fraction) or end == math.inf for end in ends) and Fraction in map(type, ends):
        errors = "exact, about " + " to ".join(map(decimal_text, ends))
    return [" to ".join(map(value_text, ends)), errors]


def key_text(value: Any) -> str:
    return f"({', '.join(map(key_text, value))})" if type(value) is tuple else value_text(value)


def _by_text(law: Mapping[Any, Any]) -> dict[str, Any]:
    """Values that would read alike, as floats that agree to twelve digits do, are written in full."""
    texts = list(map(key_text, law))
    counts = Counter(texts)
    return {text if counts[text] == 1 else repr(key): law[key] for key, text in zip(law, texts, strict=True)}


def _largest_error(law: Mapping[Any, Any]) -> float | str | None:
    bounds = [error_bound(probability) for probability in law.values()]
    return None if None in bounds else float_json(max([bound or 0.0 for bound in bounds], default=0.0))


def answers_html(results: Mapping[str, Any], laws: Mapping[str, Mapping[Any, Any]], notes: Iterable[str] = ()) -> str:
    """Results and distributions as HTML tables."""

    def rows(values: Mapping[Any, Any]) -> list[list[str]]:
        return [[key, value_text(value), error_text(value)] for key, value in _by_text(values).items()]

    tables = [table([name, "probability", "error"], rows(law)) for name, law in laws.items()]
    return "".join([table(["result", "value", "error"], rows(results)), *tables, *map(paragraph, notes)])


def heading(thing: object) -> str:
    lead, _, rest = repr(thing).removeprefix("<").removesuffix(">").partition(": ")
    return paragraph(rest, f"{lead}:")
