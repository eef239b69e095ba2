"""The value of a term under some assumptions, as a rational function. An open comparison raises `Split`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import partial
from typing import TypeVar

from flint import fmpz

from closedform.proving import folds, ratios
from closedform.proving import terms as t
from closedform.proving.context import Context
from closedform.proving.folds import MOST_WRITTEN_OUT, Split
from closedform.proving.lemmas import support
from closedform.proving.ratios import NOTHING, UNIT, Ratio, factored
from closedform.proving.stores import is_length, reads_state
from closedform.proving.terms import ONE, ZERO, Term, Unsupported

Result = TypeVar("Result")
_LARGEST_FACTORED = 10**12


def value(term: Term, context: Context) -> Ratio:
    if term.op in ("const", "var"):
        return factored(term)
    if (result := context.recall(term)) is None:
        context.solver.tick()
        try:
            result = _value(term, context)
        except Split as split:
            if not _stays_inside(split, context):
                raise
            test = split.condition
            a, b = (_unfolded(term, context.case(side)) for side in (test, t.negation(test)))
            result = a if a == b else factored(t.ite(test, a.term, b.term))
        context.found[term] = result
    return result  # type: ignore[no-any-return]


def plain(term: Term, context: Context) -> Term:
    """The value as a term."""
    return term if not term.args else _unfolded(term, context).term


def values(terms: Iterable[Term], context: Context) -> list[Ratio]:
    """All are tried before a split is raised, so that each is worked out under as few assumptions as it needs."""
    results, splits = [], []
    for term in terms:
        try:
            results.append(value(term, context))
        except Split as split:
            splits.append(split)
    if splits:
        raise splits[0]
    return results


def decide(condition: Term, context: Context) -> bool:
    if condition.op == "truth":
        return condition is t.TRUE
    if condition.op == "not":
        return not decide(condition.args[0], context)
    if (result := context.recall(condition)) is None:
        result = context.found[condition] = _decide(condition, context)
    return result  # type: ignore[no-any-return]


def cases(work: Callable[[Context], Result], context: Context) -> Iterable[tuple[Context, Result]]:
    """Do some work in as many cases as it needs. The cases cover the context."""
    pending = [context]
    while pending:
        case = pending.pop()
        try:
            result = work(case)
        except Split as split:
            pending += [case.case(t.negation(split.condition)), case.case(split.condition)]
        else:
            yield case, result


def lowered(term: Term, context: Context) -> Term:
    """An equal term whose sums are prefix sums, which the solver knows about."""

    def rule(part: Term) -> Term | None:
        if part.op == "sum":
            return _piecewise(part, context)
        if part.op == "all":
            return lowered(_no_exception(part), context)
        return part if part.op in ("prod", "lam") or part.kinds.isdisjoint(("sum", "all")) else None

    return t.rewrite(term, rule)


def suppose(context: Context, *conditions: Term) -> Context:
    """The context with more assumptions, in the form that the solver can use."""
    waiting: list[Term] = []
    for condition in t.conjuncts(t.both(*conditions)):
        if "sum" in condition.kinds or "all" in condition.kinds:
            context, waiting = context.given(t.both(*waiting)), []
        waiting.append(_assumable(condition, context))
    return context.given(t.both(*waiting))


def holds(claim: Term, context: Context) -> bool:
    """Whether the claim is proved from the assumptions, by the solver alone."""
    return all(case.impossible if goal is t.FALSE else _knows(goal, case) for goal, case in goals(claim, context))


def goals(claim: Term, context: Context) -> Iterator[tuple[Term, Context]]:
    """Claims about one arbitrary position, which together give a claim about all."""
    quantified = [part for part in claim.args if "all" in part.kinds and part.op in ("all", "and", "or")]
    if claim.op == "and" and quantified:
        for part in claim.args:
            yield from goals(part, context)
    elif claim.op == "all":
        low, stop = (lowered(end, context) for end in claim.args[:2])
        if (items := _written_out(low, stop, claim.args[2])) is not None:
            yield from goals(t.both(*items), context)
        else:
            index, inner = context.inside("all", low, stop)
            yield from goals(t.at(claim.args[2], index), inner)
    elif claim.op == "or" and quantified:
        others = [t.negation(part) for part in claim.args if part is not quantified[-1]]
        yield from goals(quantified[-1], suppose(context, *others))
    else:
        yield claim, context


def _knows(claim: Term, context: Context) -> bool:
    """A sum of items of one sign is better left as it is."""
    return context.knows(lowered(claim, context)) or ("sum" in claim.kinds and context.knows(claim))


def _unfolded(term: Term, context: Context) -> Ratio:
    return folds.unfolded([value(term, context)], context, value)[0]


def _assumable(condition: Term, context: Context) -> Term:
    if condition.op in ("and", "or"):
        return t.remade(condition, [_assumable(part, context) for part in condition.args])
    if condition.op != "all":
        return lowered(condition, context)
    low, stop = (lowered(end, context) for end in condition.args[:2])
    if (items := _written_out(low, stop, condition.args[2])) is not None:
        return _assumable(t.both(*items), context)
    index, inner = context.inside("all", low, stop)
    return t.fold("all", low, stop, t.close(index, _assumable(t.at(condition.args[2], index), inner)))


def _piecewise(term: Term, context: Context) -> Term:
    try:
        return plain(term, context)
    except Split as split:
        test = split.condition
    return t.ite(test, _piecewise(term, context.case(test)), _piecewise(term, context.case(t.negation(test))))


def _stays_inside(split: Split, context: Context) -> bool:
    """In a product, a condition on what is read at the position remains part of the factor."""
    index, kind = context.innermost(split.condition) or (ZERO, "")
    return kind == "prod" and not (split.of_cell and folds.threshold(split.condition, index))


def _is_threshold(test: Term, context: Context) -> bool:
    """Whether a product's position is compared with a parameter. That stays in the factor, whatever the range is."""
    if test.op != "le" or (context.innermost(test) or (ZERO, ""))[1] != "prod" or "app" in test.kinds:
        return False
    roles = sorted({symbol.data[0] for symbol in test.free})
    return roles == ["index", "parameter"] and {test, t.negation(test)}.isdisjoint(context.case_tests())


def _extreme(term: Term, context: Context) -> Term | None:
    """The side that a minimum or maximum takes, if that is known but for a tie."""
    test, a, b = term.args
    if term.sort == "int" and term.kinds.isdisjoint(("sum", "prod", "pick")):
        least, greatest = t.is_minimum(term), t.is_minimum(t.ite(test, b, a))
        for x, y in ((a, b), (b, a)) if least or greatest else ():
            if context.knows(t.le(x, y)):
                return x if least else y
    return None


def _value(term: Term, context: Context) -> Ratio:
    op, args = term.op, term.args
    if op == "add":
        parts = [Ratio(number) * part for number, part in zip(term.data[0], values(args, context), strict=True)]
        return ratios.total([Ratio(term.data[1]), *parts])
    if op == "mul":
        return _product(args, context)
    if op == "inv":
        return NOTHING if _is_zero(ratio := value(args[0], context), context) else ratio**-1
    if op in ("ite", "pick"):
        if op == "ite" and _is_threshold(args[0], context):
            raise Split(args[0])
        if op == "ite" and (extreme := _extreme(term, context)):
            return value(extreme, context)
        try:
            chosen = args[1 if decide(args[0], context) else 2]
        except Split as split:
            raise Split(split.condition, of_cell=split.of_cell or op == "pick") from None
        return value(chosen, context)
    if op == "pow":
        return _power(value(args[0], context), plain(args[1], context), context)
    if op in ("sum", "prod"):
        return _fold(term, context)
    if op in ("psum", "pprod"):
        return _prefix(t.prefix(op, args[0], plain(args[1], context)), context)
    if op not in ("app", "mod", "floor"):
        raise Unsupported(f"the prover has no value for {op!r}")
    new = t.remade(term, [plain(arg, context) for arg in args])
    if new.op == "app" and new.data[0] == "tail" and new.free <= set(ends := support(new.data[1])):
        for test, known in ((t.le(new.args[0], ends[0]), UNIT), (t.lt(ends[1], new.args[0]), NOTHING)):
            if context.general.knows(test):
                return known
    if new.op == "mod" and context.knows(t.within(-new.args[1], new.args[0], new.args[1] * 2)):
        a, n = new.args
        return value(t.pick(t.lt(a, 0), a + n, t.pick(t.lt(a, n), a, a - n)), context)
    return factored(new) if new.op == op else value(new, context)


def _product(factors: tuple[Term, ...], context: Context) -> Ratio:
    result, first = UNIT, None
    for factor in factors:
        try:
            result *= value(factor, context)
        except Split as split:
            first = first or split
        if not result.number:
            return NOTHING
    if first:
        raise first
    return result


def _is_zero(ratio: Ratio, context: Context) -> bool:
    tests = [t.eq(factor, 0) for factor, count in ratio.factors.items() if count > 0 and factor.op != "pprod"]
    return not ratio.number or _any(tests, partial(_literal, context=context))


def _power(base: Ratio, exponent: Term, context: Context) -> Ratio:
    if exponent.op == "const" and exponent.sort == "int" and exponent.data >= 0:
        return base**exponent.data if base.number or not exponent.data else NOTHING
    if _is_zero(base, context):
        return value(t.indicator(t.eq(exponent, 0)), context)
    pieces, number = [], Fraction(base.number)
    for factor, count in base.factors.items():
        sign = context.sign(factor)
        if exponent.sort != "int" and not sign:
            return factored(t.power(base.term, exponent))
        pieces.append((-factor if sign < 0 else factor, count))
        number *= -1 if sign < 0 and count % 2 else 1
    if number < 0 and exponent.sort != "int":
        return factored(t.power(base.term, exponent))
    pieces += [(t.const(-1), 1)] * (number < 0)
    for whole, side in ((abs(number.numerator), 1), (number.denominator, -1)):
        primes = fmpz(whole).factor() if whole < _LARGEST_FACTORED else [(whole, 1)]
        pieces += [(t.const(int(prime)), side * int(count)) for prime, count in primes]
    return ratios.product(_simple_power(piece, exponent * count, context) for piece, count in pieces)


def _simple_power(base: Term, exponent: Term, context: Context) -> Ratio:
    """The base is not 0, and is positive unless the exponent is whole."""
    if base.op == "pow" and context.sign(base.args[0]) > 0:
        return value(t.power(base.args[0], base.args[1] * exponent), context)
    if base.op == "pprod" and not reads_state(exponent) and exponent.sort == "real":
        size, unit = t.primitive(exponent)
        if (count := Fraction(size).numerator) == size or unit is ONE:
            index, root = t.scratch(), exponent * Fraction(1, count)
            return (
                factored(t.prefix("pprod", t.close(index, t.power(t.step(base, index), root)), base.args[1])) ** count
            )
    result = UNIT
    for monomial, number in ratios.monomials(factored(exponent)).items():
        if monomial is ONE:
            result *= factored(base) ** (number // 1)
            number %= 1
        result *= factored(t.power(base, monomial * Fraction(1, number.denominator))) ** number.numerator
    return result


def _fold(term: Term, context: Context) -> Ratio:
    """A fold is broken up under only those assumptions of the case that it asks for.

    So it has one form in all cases, and the work is shared between them.
    """
    low, stop = (plain(end, context) for end in term.args[:2])
    if (items := _written_out(low, stop, term.args[2])) is not None:
        return value(t.add(*items) if term.op == "sum" else t.mul(*items), context)
    general, key = context.general, (term.op, low, stop, term.args[2])
    positions = {symbol for symbol in term.free if symbol.data[0] in ("local", "index")}
    ends = low.free | stop.free
    for test in context.case_tests() if positions else ():  # they say that a position lies inside its array or list
        placed = positions & test.free & ends or (positions & test.free and ends.isdisjoint(test.free))
        if placed and test.kinds.isdisjoint(("psum", "pprod")) and not _reads_cell(test):
            general = general.case(test)
    while True:
        if key not in general.found:
            try:
                general.found[key] = _broken_up(*key, general)
            except Split as split:
                general.found[key] = split.with_traceback(None)
        found: folds.Pieces | Split = general.found[key]
        if not isinstance(found, Split):
            return value(found.term, context.keeping(found.order)) * found.whole
        try:
            true = _literal(found.condition, context)
        except Split:
            raise Split(found.condition, of_cell=found.of_cell) from None
        general = general.case(found.condition if true else t.negation(found.condition))


def _reads_cell(test: Term) -> bool:
    return any(part.op == "app" and not is_length(part) for part in t.parts(test))


def _broken_up(op: str, low: Term, stop: Term, function: Term, context: Context) -> folds.Pieces:
    if not decide(t.le(low, stop), context):
        return folds.Pieces(ZERO if op == "sum" else ONE)
    if op == "prod":
        return folds.multiplied(low, stop, function, context, value)
    return folds.summed(low, stop, function, context, value)


def _written_out(low: Term, stop: Term, function: Term) -> list[Term] | None:
    count = stop - low
    if count.op != "const" or count.data > MOST_WRITTEN_OUT:
        return None
    return [t.at(function, low + k) for k in range(count.data)]


def _prefix(term: Term, context: Context) -> Ratio:
    if term.op == "const" or term.args[1].op != "const" or abs(end := term.args[1].data) > MOST_WRITTEN_OUT:
        return factored(term)
    steps = [t.step(term, t.const(k)) for k in range(min(end, 0), max(end, 0))]
    if term.op == "psum":
        return value(t.add(*steps) * (1 if end > 0 else -1), context)
    return value(t.repeated(t.mul(*steps), 1 if end > 0 else -1), context)


def _decide(condition: Term, context: Context) -> bool:
    op, args = condition.op, condition.args
    if op == "or":
        return _any(args, partial(decide, context=context))
    if op == "and":
        return not _any(args, lambda part: not decide(part, context))
    if op == "all":
        proved = context.recall(("tried", condition)) is None and holds(condition, context)
        context.found["tried", condition] = True
        return proved or decide(_no_exception(condition), context)
    ratio = _unfolded(args[0], context)
    if op == "eq":
        return _is_zero(ratio, context)
    if sum(map(abs, ratio.factors.values())) > 1 or any(count < 0 for count in ratio.factors.values()):
        signs = {factor: context.sign(factor) for factor in ratio.factors}
        known = [signs[factor] ** abs(count) for factor, count in ratio.factors.items() if signs[factor]]
        rest = [t.repeated(factor, abs(count)) for factor, count in ratio.factors.items() if not signs[factor]]
        return _literal(t.le(t.mul(ratio.number, *known, *rest), 0), context)
    return _literal(t.le(ratio.term, 0), context)


def _no_exception(fold: Term) -> Term:
    low, stop, function = fold.args
    return t.le(t.over("sum", low, stop, lambda i: t.indicator(t.negation(t.at(function, i)))), 0)


def _any(conditions: Iterable[Term], test: Callable[[Term], bool]) -> bool:
    first = None
    for condition in conditions:
        try:
            if test(condition):
                return True
        except Split as split:
            first = first or split
    if first:
        raise first
    return False


def _literal(test: Term, context: Context) -> bool:
    if context.knows(test):
        return True
    if context.knows(t.negation(test)):
        return False
    raise Split(test.args[0] if test.op == "not" else test)
