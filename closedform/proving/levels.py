"""With unbounded levels, balance gives only an invariant measure w.

It is the stationary law if w and w times the total rate both have finite sums. They do if the rates are bounded by a
polynomial, and w falls geometrically in each level whatever the rest of the state is.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from closedform.proving import ratios
from closedform.proving import terms as t
from closedform.proving.argument import Argument
from closedform.proving.context import Context
from closedform.proving.folds import Split, unfolded
from closedform.proving.moves import Change, edited
from closedform.proving.normal import holds, suppose, value, values
from closedform.proving.obligations import Open, require, vanishes
from closedform.proving.ratios import Ratio
from closedform.proving.reaching import ascends
from closedform.proving.stores import Store, moved, reads_state
from closedform.proving.terms import ONE, ZERO, Term, Unsupported


def convergence(argument: Argument) -> list[Term] | None:
    """Conditions on the parameters under which the measure is the law, or None if none were found."""
    require(t.le(0, argument.weight), argument.states, "the formula is not negative")
    system = argument.system
    ends = [end for move in system.moves for choice in move.choices for end in (choice.low, choice.stop) if end]
    if not all(map(_is_polynomially_bounded, [*ends, *(move.rate for move in system.moves)])):
        return None
    bounds = t.both(*[part for part in t.conjuncts(argument.invariant) if "lam" not in part.kinds])
    for weight in (argument.weight, t.ite(bounds, argument.weight, ZERO)):  # it need only fall inside the invariant
        with suppress(Unsupported):
            found = [condition for store in system.unbounded for condition in _ratio_test(argument, weight, store)]
            if not holds(t.negation(t.both(*found)), argument.parameters):
                return [condition for condition in dict.fromkeys(found) if not holds(condition, argument.parameters)]
    return None


def series_is_one(argument: Argument, conditions: Sequence[Term]) -> None:
    """Sum a product of geometric and Poisson weights, one for each level, given the conditions of convergence."""
    system, stable = argument.system, suppose(argument.parameters, *conditions)
    if any(store.shape != "scalar" or store not in system.unbounded for store in system.stores):
        raise Unsupported("the formula balances, but its sum is taken only if each variable is a single level")
    require(argument.invariant, suppose(argument.parameters, system.in_range), "the levels take all their values")
    if not ascends(argument):
        raise Unsupported("the formula balances, but it was not shown that all the states in its sum are reached")
    lowest = edited([Change("set", store, (), {"": store.ranges[""][0]}) for store in system.stores])
    first = moved(argument.weight, lowest)
    require(t.lt(0, first), argument.parameters, "the formula is positive at the lowest levels")
    shares = []
    for store in system.stores:
        above = moved(argument.weight, edited([Change("add", store, (), {"": ONE})]))
        ratio, what = moved(above, lowest) * t.inv(first), f"the formula is geometric or Poisson in {store.name}"
        with suppress(Open):
            count = store.cell("") - store.ranges[""][0] + 1
            vanishes(above * count - argument.weight * ratio, argument.states, what, argument.laws)
            shares.append(t.power(t.EULER, -ratio))
            continue
        vanishes(above - argument.weight * ratio, argument.states, what, argument.laws)
        require(t.lt(ratio, 1), stable, f"the sum over {store.name} converges")
        shares.append(-ratio + 1)
    vanishes(first - t.mul(*shares), stable, "the formula sums to 1", argument.laws)
    argument.steps.append(("The formula is a product of geometric and Poisson laws, so it sums to 1.", None))


def _is_polynomially_bounded(term: Term) -> bool:
    def varies(part: Term) -> bool:
        return reads_state(part) or any(symbol.data[0] in ("local", "bound") for symbol in part.free)

    for part in t.parts(term):
        fast = part.op == "prod" or (part.op == "app" and part.data[0] == "function")
        if (fast and varies(part)) or (part.op == "pow" and varies(part.args[1])):
            return False
    return True


def _ratio_test(argument: Argument, weight: Term, store: Store) -> Iterator[Term]:
    if store.shape == "sequence" or store.rows:
        raise Unsupported("the levels are not in one array")
    position = t.var("local", ("z", "level")) if store.shape == "array" else ZERO
    level, higher = store.cell("", position), edited([Change("add", store, (position,), {"": ONE})])
    pending = [suppose(argument.parameters, argument.system.in_range, t.within(0, position, store.length()))]
    while pending:
        case = pending.pop()
        try:
            upper, lower = unfolded(values([moved(weight, higher), weight], case), case, value)
        except Split as split:
            pending += [case.case(side) for side in _far_sides(split.condition, level)]
            continue
        if upper.number:
            if not lower.number:
                raise Unsupported("the formula rises from 0")
            limit = _limit(upper * lower**-1, level, case)
            below_one = t.both(t.lt(limit, 1), t.TRUE if holds(t.le(0, limit), case) else t.lt(-1, limit))
            yield t.fold("all", ZERO, store.size, t.close(position, below_one)) if position.free else below_one


def _far_sides(test: Term, level: Term) -> list[Term]:
    """The side of a comparison that holds once the level is high enough, or both if the level does not settle it."""
    slope = t.linear(test.args[0])[0].get(level)
    if not slope or reads_state(test.args[0] - level * slope):
        return [test, t.negation(test)]
    return [test if test.op == "le" and slope < 0 else t.negation(test)]


def _limit(ratio: Ratio, level: Term, context: Context) -> Term:
    """Of a rational function of the level, as that grows."""
    degree, leading = 0, [t.const(ratio.number)]
    for factor, count in ratio.factors.items():
        powers = ratios.by_powers(factor, level)
        top = powers[max(powers)]
        if any(map(reads_state, powers.values())) or (count < 0 and not context.knows(t.ne(top, 0))):
            raise Unsupported("the ratio of neighbouring levels depends on the rest of the state")
        degree += max(powers) * count
        leading.append(t.repeated(top, count))
    if degree > 0:
        raise Unsupported("the formula grows")
    return ZERO if degree else t.mul(*leading)
