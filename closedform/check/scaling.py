"""The factors of a product form can be rescaled against each other. This picks the scale in which people write them.

A direction is {position: power}. Multiplying each factor by that power of any one number keeps all the products.
"""

from __future__ import annotations

from collections.abc import Sequence

from closedform.check.algebra import Factored, Number

Direction = dict[int, int]


def natural(
    values: list[Number], directions: list[Direction], ones: Sequence[int], nexts: Sequence[int]
) -> list[Number]:
    """Factors that are 1 at `ones`, then at `nexts`, where that is possible. Symbols go where they are fewest."""
    values = list(values)
    directions = _anchor(values, directions, ones)
    _anchor(values, directions, nexts)
    while isinstance(values[0], Factored) and sum(_shorten(values, direction) for direction in directions):
        pass
    return values


def _anchor(values: list[Number], directions: list[Direction], places: Sequence[int]) -> list[Direction]:
    """Make some values 1. The directions that are returned leave them so."""
    for place in places:
        if used := next((each for each in directions if abs(each.get(place, 0)) == 1), None):
            scale = values[place] ** -used[place]
            for u, power in used.items():
                values[u] *= scale**power
            steps = [(each, -each.get(place, 0) * used[place]) for each in directions if each is not used]
            directions = [combined(each, 1, used, step) for each, step in steps]
    return [each for each in directions if each.keys().isdisjoint(places)]


def _shorten(values: list[Factored], direction: Direction) -> bool:
    """Take the step for each polynomial that leaves the fewest copies of it, and say whether there was one."""
    moved = False
    for number in sorted({number for u in direction for number in values[u].powers}):
        pairs = [(values[u].powers.get(number, 0), power) for u, power in direction.items() if u]  # 0 is the constant
        steps = {0} | {-have // power for have, power in pairs}
        if step := min((sum(abs(have + t * power) for have, power in pairs), abs(t), t) for t in steps)[2]:
            for u, power in direction.items():
                values[u] *= Factored(values[u].field, values[u].scale ** 0, {number: step * power})
            moved = True
    return moved


def combined(first: dict[int, int], a: int, second: dict[int, int], b: int) -> dict[int, int]:
    sums = {key: a * first.get(key, 0) + b * second.get(key, 0) for key in first | second}
    return {key: value for key, value in sums.items() if value}
