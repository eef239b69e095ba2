"""Sums of a proved formula over the invariant: its total, the law of a part of the state, and insensitivity.

Such a sum is one over the reachable states only if the formula is 0 in the rest of the invariant. It is, if every state
there leads to the start: the others are then transient.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

from closedform.proving import terms as t
from closedform.proving.argument import Argument
from closedform.proving.invariants import for_all, measures, tied
from closedform.proving.lemmas import support
from closedform.proving.moves import Choice, Move, summed
from closedform.proving.normal import cases, holds, lowered, plain, suppose
from closedform.proving.obligations import require, vanishes
from closedform.proving.printing import text
from closedform.proving.quantities import Column
from closedform.proving.stores import Store, is_cell, moved
from closedform.proving.terms import ONE, ZERO, Term, Unsupported
from markov import Expr


def descend(argument: Argument) -> None:
    """Each state but the start has a move that lowers a list of totals, compared as words in a dictionary are."""
    system, states = argument.system, argument.states
    if system.unbounded or any(store.rows for store in system.stores):
        raise Unsupported("sums over unbounded levels, or over rows, are not taken")
    level, falling, rank = [move for move in system.moves if move.changes], [], []
    for measure in measures(system):
        gains = {move: _least_draws(move, moved(measure, move.successor) - measure) for move in level}
        firing = {move: suppose(states, _least_draws(move, move.fires)) for move in level}
        if lower := [move for move in level if holds(t.lt(gains[move], 0), firing[move])]:
            level = [move for move in level if move not in lower and holds(t.le(gains[move], 0), firing[move])]
            falling += lower
            rank.append(text(measure))
    stuck = [for_all(move, t.negation(_least_draws(move, move.fires))) for move in falling]
    require(at_start(argument), suppose(states, *stuck), "every state leads to the start")
    words = f"Every state of the invariant but the start has a move that lowers ({', '.join(rank)}), in lexicographic "
    argument.steps.append((f"{words}order. So the formula is 0 in all that are not reachable.", None))


def at_start(argument: Argument) -> Term:
    """That the present state is the start. No store may have rows."""
    system = argument.system
    lengths = [t.eq(store.length(), moved(store.length(), system.start)) for store in system.stores]
    return t.both(*lengths, *[store.each("all", partial(_as_at_start, argument, store)) for store in system.stores])


def _least_draws(move: Move, term: Term) -> Term:
    return t.substitute(term, {c.symbol: c.low for c in move.choices if c.kind == "draw" and c.low})


def _as_at_start(argument: Argument, store: Store, *at: Term) -> Term:
    return t.both(*[t.eq(cell := store.cell(name, *at), moved(cell, argument.system.start)) for name in store.ranges])


def sums_to_one(argument: Argument) -> None:
    system = argument.system
    if any(store.shape != "scalar" for store in system.stores):
        raise Unsupported("a formula is summed over scalars only")
    choices = [Choice(store.cell(""), *store.ranges[""], "value") for store in system.stores]
    total = _with_means(argument, summed(choices, t.ite(argument.invariant, argument.weight, ZERO)))
    vanishes(total - 1, argument.parameters, "the formula sums to 1", argument.laws)
    argument.steps.append(("The formula sums to 1 over the invariant.", None))


def insensitive(argument: Argument, pmf: str, over: Any) -> None:
    """Sum out each field whose range ends at the pmf's largest value, and find no more of the pmf than its mean."""
    system = argument.system
    phases = [(s, name) for s in system.stores for name, span in s.ranges.items() if _uses(span[1] or ZERO, pmf)]
    keys = {store.key(name) for store, name in phases}
    if not phases or (over is not None and not keys.isdisjoint(_read_by(argument, over)[0])):
        raise Unsupported(f"no field counts phases up to {pmf}.largest, or the quantity reads such a field")
    for part in (part for assumption in argument.assumptions for part in t.conjuncts(assumption.term)):
        names = {p.data[1] for p in t.parts(part) if p.op in ("var", "app") and p.data[0] != "bound"}
        if _uses(part, pmf) and names != {pmf}:
            raise Unsupported(f"the assumption {text(part)} ties another parameter to more of {pmf} than its mean")
    for store, name in phases:  # or else the pmf might decide which states are left once the phases are summed out
        (low, stop), count = store.ranges[name], len(_marks(argument, store, name))
        assert stop is not None
        require(t.lt(low + count, stop), argument.parameters, f"{store.name} has a phase to sum out for every {pmf}")
    weight = _summed_out(argument, phases)
    others = [part for part in t.conjuncts(argument.invariant) if part not in t.conjuncts(system.in_range)]
    others += [end for store in system.stores for end in (store.size, *[low for low, _ in store.ranges.values()])]
    others += _quantities(argument, over)
    for case, term in cases(partial(plain, weight), argument.states):
        others += [term, *case.since(argument.states)]
    if any(_uses(term, pmf) for term in others):
        raise Unsupported(f"with the phases summed out, more of {pmf} is left than its mean")
    summed_over = ", ".join(f"{store.name}.{name}".rstrip(".") for store, name in phases)
    argument.steps.append((f"Summed over {summed_over}, the formula depends on {pmf} only through its mean:", weight))


def marginal(argument: Argument, formula: Expr, over: Any) -> None:
    """Sum out all that the quantity does not hold, and compare."""
    system, (kept, is_bare) = argument.system, _read_by(argument, over)
    claimed = system.reader.number(formula)
    if (
        not is_bare
        or not _keys(claimed) <= kept
        or any(s.shape == "sequence" and s.key(None) not in kept for s in system.stores)
    ):
        raise Unsupported("a marginal is proved only for whole variables, and the lengths of all sequences")
    require(system.reader.defined(formula), argument.states, "the formula of the marginal has a value")
    hidden = [(store, name) for store in system.stores for name in store.ranges if store.key(name) not in kept]
    labels = next(_labels(argument, hidden), None)
    weight = _summed_out(argument, [pair for pair in hidden if not labels or pair != labels[0]])
    left = [part for part in t.conjuncts(argument.invariant) if part not in t.conjuncts(system.in_range)]
    if labels:  # the entries hold different positions of the array, in any order
        (sequence, _), array, ties = labels
        weight *= t.over("prod", ZERO, sequence.length(), lambda i: array.size - i)
        left = [part for part in left if part not in ties]
    for case, term in cases(partial(plain, weight), argument.states):
        left += [term, *case.since(argument.states)]
    if not _keys(*left) <= kept:
        raise Unsupported("what is summed out is tied to the rest of the state")
    scale = moved(claimed, system.start)
    require(t.lt(0, scale), argument.parameters, "the formula of the marginal is positive at the start")
    difference = weight * scale - claimed * moved(weight, system.start)
    vanishes(difference, argument.states, "the sum is the formula of the marginal", argument.laws)
    argument.steps.append(
        ("Summed over the rest of the state, the formula is proportional to that of the marginal:", weight)
    )


def _labels(
    argument: Argument, hidden: Collection[tuple[Store, str]]
) -> Iterator[tuple[tuple[Store, str], Store, tuple[Term, Term]]]:
    """A field whose values are just the positions at which a hidden array has one certain value, each once."""
    for sequence, name in hidden:
        for array in (store for store, _ in hidden if store.shape == "array"):
            if sequence.shape == "sequence" and sequence.ranges[name] == (ZERO, array.size):
                for ties in list(tied(argument.system, sequence, name, array))[:-2]:
                    if ties[0] in t.conjuncts(argument.invariant):
                        yield (sequence, name), array, ties


def _quantities(argument: Argument, over: Any) -> list[Term]:
    if over is None or isinstance(over, Column):
        return []
    found = []
    for quantity in over if isinstance(over, list | tuple) else [over]:
        expr = argument.system.spec.handle(quantity) if isinstance(quantity, str) else quantity
        if isinstance(quantity, str) and getattr(argument.system.spec.distributions.get(quantity), "op", "") == "seen":
            raise Unsupported("the quantity is as a rule sees it")
        if not isinstance(expr, Expr):
            raise Unsupported("the quantity is a Python function, or is not one value")
        found.append(argument.system.reader.number(expr))
    return found


def _read_by(argument: Argument, over: Any) -> tuple[set[str], bool]:
    """The functions of the state that a quantity reads, and whether it holds all of each."""
    if isinstance(over, Column):
        (store,) = (store for store in argument.system.stores if store.name == over.sequence)
        return {store.key(None), store.key(over.field)}, True
    terms = _quantities(argument, over)
    return _keys(*terms), all(term.op == "var" and is_cell(term) for term in terms)


def _keys(*terms: Term) -> set[str]:
    return {part.data[1] for part in t.parts(*terms) if is_cell(part)}


def _uses(term: Term, pmf: str) -> bool:
    roles = ("tail", "smallest", "largest")
    return any(part.op in ("var", "app") and part.data[0] in roles and part.data[1] == pmf for part in t.parts(term))


def _summed_out(argument: Argument, fields: Collection[tuple[Store, str]]) -> Term:
    """The formula, summed over the values of each field that the invariant does not tell apart."""
    weight = argument.weight
    for store, name in fields:
        marks = _marks(argument, store, name)
        if store.shape == "scalar":
            weight = _sum_of_cell(store, name, store.cell(name), weight, marks)
            continue
        number, rest = t.primitive(weight)
        index, items, others = t.scratch(), [ONE], [t.const(number)]
        for factor in rest.args if rest.op == "mul" else (rest,):
            whole = factor.op == "prod" and holds(
                t.both(t.eq(factor.args[0], 0), t.eq(factor.args[1], store.length())), argument.states
            )
            if whole and store.key(name) in _keys(factor.args[2]):
                items.append(t.at(factor.args[2], index))
            else:
                others.append(factor)
        cell, item = store.cell(name, index), t.mul(*items)
        if store.key(name) in _keys(*others, t.substitute(item, {cell: t.scratch()})):
            raise Unsupported(f"the factors of {store.name} are not each about one entry")
        total = t.close(index, _sum_of_cell(store, name, cell, item, marks))
        weight = t.mul(*others, t.fold("prod", ZERO, store.length(), total))
    return _with_means(argument, weight)


def _sum_of_cell(store: Store, name: str, cell: Term, item: Term, marks: list[Term]) -> Term:
    point = t.scratch()
    unmarked = t.ite(t.both(*[t.ne(point, mark) for mark in marks]), t.substitute(item, {cell: point}), ZERO)
    total = summed([Choice(point, *store.ranges[name], "value")], unmarked)
    for mark in marks:
        total = t.ite(t.eq(cell, mark), t.substitute(item, {cell: mark}), total)
    return total


def _marks(argument: Argument, store: Store, name: str) -> list[Term]:
    """The numbers with which the invariant compares a field. Beside its range, it may say nothing else about it."""
    marks: dict[Term, None] = {}

    def rule(part: Term) -> Term | None:
        cells, constant = t.linear(part.args[0]) if part.op == "eq" else ({}, 0)
        if list(cells.values()) == [1] and is_cell(cell := next(iter(cells))) and cell.data[1] == store.key(name):
            marks[t.const(-constant)] = None
            return t.eq(t.app("function", "marked", "int", *cell.args, t.const(-constant)), 0)
        return None

    ranges = t.conjuncts(argument.system.in_range)
    rest = t.both(*[part for part in t.conjuncts(argument.invariant) if part not in ranges])
    if store.key(name) in _keys(t.rewrite(rest, rule)):
        raise Unsupported(f"the invariant ties {store.name} to the rest of the state")
    require(
        t.both(*[store.admits(name, mark) for mark in marks]), argument.parameters, "the marked values are in range"
    )
    return list(marks)


def _with_means(argument: Argument, term: Term) -> Term:
    """The term with its sums worked out, and the sum of a pmf's tails written as its mean."""
    symbols, context = argument.system.symbols, argument.states

    def rule(part: Term) -> Term | None:
        if part.op == "prod":
            index, inner = context.inside("all", *part.args[:2])
            if all(symbol.data[0] != "scratch" for symbol in part.free):
                return t.fold(
                    "prod", part.args[0], part.args[1], t.close(index, lowered(t.at(part.args[2], index), inner))
                )
        return lowered(part, argument.parameters) if part.op == "sum" else part if part.op == "lam" else None

    term = t.rewrite(term, rule)
    for pmf in (parameter for parameter in symbols.free if parameter.kind == "pmf"):
        (least, most), index = support(pmf.name), t.scratch()
        if holds(t.le(0, least), argument.parameters):
            tails, mean = t.close(index, symbols.tail(pmf, index)), symbols.summary(pmf, "mean")
            sums = {most + 1: mean + 1, most + 2: mean + 1, most: mean + 1 - symbols.tail(pmf, most)}
            term = t.substitute(term, {t.prefix("psum", tails, end): total for end, total in sums.items()})
    return term
