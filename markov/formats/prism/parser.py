"""From text to trees of `Node`, with Lark's LALR parser. Nothing here recurses, however deep the text nests."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

from lark import Lark, Transformer, UnexpectedToken

from markov.errors import InputError, MarkovError
from markov.formats.prism.lexer import FUNCTIONS, Lexeme, model_tokens, property_tokens
from markov.formats.prism.source import Node, Source
from markov.ground.closures import no_collection

LTL = "nested or combined path operators (LTL) are not supported; give each its own P [ ... ]."
_LEVELS = ["=>", "<=>", "|", "&", "!", "= !=", "< <= > >=", "+ -", "* /", "^", "neg"]  # loosest first
_BINDING = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs.split()}
_WORDING = {
    "NAME": "a name",
    "STRING": "a name in quotes",
    "TYPE": "a type",
    "PRIMED": "a variable with a prime (x')",
    "EQUAL": "'='",
    "AND": "'&'",
    "PLUS": "'+'",
    "ORDER": "a bound such as >=0.5",
    "OPEN": "'['",
    "INIT": "'init'",
    "CONST": "'const'",
    "KIND": "'ctmc', 'dtmc'",
    "REWARDS": "'rewards'",
    "NOTHING": "'true'",
    "PARALLEL": "'||'",
    "UNARY": "X, F, G",
    "BINARY": "U",
    "END": "the end of the property",
}


class _Token(Node):
    """What Lark needs of a token. It is a leaf of the tree as it stands, which saves making each twice."""

    __slots__ = ("type",)

    def __init__(self, kind: str, text: str, at: int) -> None:
        self.type = self.op = kind
        self.value, self.at = text, at


def parse_model(source: Source) -> list[Node]:
    parser, literals = _parser("model")
    return _parse(source, parser, literals, model_tokens(source, literals))


def parse_properties(source: Source, names: Container[str]) -> list[Node]:
    """`names` are those of the model, which may be letters that are otherwise operators.

    Each property is parsed by itself. One that cannot be read keeps its place, as a node that holds the error.
    """
    parser, literals = _parser("properties")
    nodes: list[Node] = []
    pending: list[Lexeme] = []
    for token in property_tokens(source, literals, names):
        if token[0] == "BEGIN":
            nodes += _parse(source, parser, literals, pending)
            pending = []
        pending.append(token)
        if token[0] == "END":
            try:
                _refuse_unsupported(source, pending)
                nodes += _parse(source, parser, literals, _bracketed(_with_discounts(pending), literals))
            except InputError as error:
                title = pending[1][1].strip('"') if pending[1][0] == "TITLE" else ""
                refusal = Node("refused", [], pending[0][2], error)
                nodes.append(Node("property", [refusal, token[2]], refusal.at, title))
            pending = []
    return nodes + _parse(source, parser, literals, pending)


def _with_discounts(tokens: list[Lexeme]) -> list[Lexeme]:
    """`{discount=` as one token, since after C a brace may also open a filter."""
    for k in range(len(tokens) - 3, 0, -1):
        if tokens[k - 1][0] in ("UNARY", "REWARD") and [t[1] for t in tokens[k : k + 3]] == ["{", "discount", "="]:
            tokens[k : k + 3] = [("DISCOUNT", "{", tokens[k][2])]
    return tokens


def _bracketed(tokens: list[Lexeme], literals: dict[str, str]) -> Iterator[Lexeme]:
    """`!F a` as `!(F a)`. A path operator reaches to the bracket that closes around it."""
    depth, previous, added = 0, "", []
    for kind, word, at in tokens:
        if kind == "UNARY" and previous == "NOT":
            added.append(depth)
            yield literals["("], "(", at
        while added and added[-1] == depth and word in (")", "]", "{"):
            added.pop()
            yield literals[")"], ")", at
        depth += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
        yield (previous := kind), word, at


def _refuse_unsupported(source: Source, tokens: list[Lexeme]) -> None:
    """Name what other tools have and the grammar lacks."""
    for (before, _, _), (kind, word, at), (_, following, _) in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if word in ("multi", "partial") and following == "(":
            raise source.error(at, f"{word}(...) is for models with choices, and is not supported.")
        if (word, following) == ("HOA", ":") or (kind == "UNARY" and before in ("AND", "OPERATOR")):
            raise source.error(at, LTL)


@cache
def _parser(name: str) -> tuple[Lark, dict[str, str]]:
    folder = Path(__file__).parent
    grammar = "".join((folder / f"{part}.lark").read_text(encoding="utf-8") for part in ("expressions", name))
    # The tables take longer to make than a small model takes to solve, so they are kept beside the bytecode.
    tables = Path(cache_from_source(str(folder / f"{name}.py"))).with_suffix(".tables")
    with suppress(OSError):
        tables.parent.mkdir(parents=True, exist_ok=True)
    with no_collection():
        parser = Lark(grammar, parser="lalr", lexer="basic", transformer=_Builder(), cache=str(tables))
    return parser, {terminal.pattern.value: terminal.name for terminal in parser.terminals}


def _parse(source: Source, parser: Lark, literals: dict[str, str], tokens: Iterable[Lexeme]) -> list[Node]:
    feed: Any = parser.parse_interactive("").feed_token
    last = token = _Token("$END", "", 0)
    try:
        with no_collection():
            for kind, text, at in tokens:
                last, token = token, _Token(kind, text, at)
                feed(token)
            last, token = token, _Token("$END", "", token.at + len(token.value))
            return feed(token)  # type: ignore[no-any-return]
    except UnexpectedToken as error:
        raise _unexpected(source, last, token, set(error.expected), literals) from None


def _unexpected(
    source: Source, last: _Token, token: _Token, expected: set[str], literals: dict[str, str]
) -> MarkovError:
    for word in (token, last):
        if word.type == "NAME" and (sign := {"and": "&", "or": "|", "not": "!"}.get(word.value.lower())):
            return source.error(word.at, f"syntax error: the PRISM language has no {word.value!r}; write {sign}.")
    if token.value == "[" and last.type == "NAME" and token.at == last.at + len(last.value):
        message = f"syntax error: the PRISM language has no indexing; write an item of an array as {last.value}_0."
        return source.error(token.at, message)
    if token.value == "(" and last.type == "NAME":
        return source.error(last.at, f"unknown function {last.value!r}. Choose from: {', '.join(FUNCTIONS[:-1])}.")
    if token.value == "[" and last.value in ("->", "+") and "LITERAL" in expected:
        return source.error(token.at, "interval probabilities (IDTMC) are not supported; give one number.")
    if token.value == "<" and last.value == "<":
        return source.error(last.at, "unexpected '<<'; coalitions are for games, and are not supported.")
    wording = _WORDING | {name: f"'{text}'" for text, name in literals.items()}
    wanted = []
    if "LITERAL" in expected:
        wanted, expected = ["an expression"], expected - {"NAME", "STRING", literals["("]}
    elif "OPERATOR" in expected:
        wanted, expected = ["an operator"], expected - {"EQUAL", "AND", "PLUS", "ORDER", literals["?"]}
    wanted += sorted({wording[name] for name in expected if name in wording})
    found = f"unexpected {token.value[:40]!r}" if token.value else "the text ends too early"
    if len(wanted) > 7:
        return source.error(token.at, f"syntax error: {found}; look for a missing ';', operator or bracket before it.")
    return source.error(token.at, f"syntax error: {found}; expected {' or '.join(wanted) or 'a property'}.")


def _resolve(items: list[Node]) -> Node:
    """Dijkstra's shunting yard. Sums, products and connectives stay flat."""
    operands: list[Node] = []
    waiting: list[Node] = []
    for item in items:
        if item.op == "infix":
            level = _BINDING[item.value]
            while waiting and _BINDING[waiting[-1].value] >= level:
                _reduce(operands, waiting.pop())
            waiting.append(item)
        else:
            (waiting if item.op == "prefix" else operands).append(item)
    while waiting:
        _reduce(operands, waiting.pop())
    return operands[0]


def _reduce(operands: list[Node], operator: Node) -> None:
    sign, right = operator.value, operands.pop()
    if operator.op == "prefix":
        operands.append(Node(sign, [right], operator.at))
        return
    if sign == "-":
        sign, right = "+", Node("neg", [right], operator.at)
    if operands[-1].op == sign and sign in ("+", "*", "&", "|"):
        operands[-1].args.append(right)
    else:
        operands[-1] = Node(sign, [operands[-1], right], operator.at)


def _named(op: str, name: Node, args: list[Any]) -> Node:
    return Node(op, args, name.at, name.value.strip("\"'"))


def _text(token: Node | None) -> str:
    return "" if token is None else token.value.strip('"')


class _Builder(Transformer[Any, Any]):
    """A method for each rule of the grammars, which Lark calls as it reduces."""

    def first(self, parts: list[Any]) -> Any:
        return parts[0]

    def many(self, parts: list[Any]) -> list[Any]:
        return parts

    def prefix(self, parts: list[Any]) -> list[Node]:
        run, sign = parts[0] if len(parts) == 2 else [], parts[-1]
        run.append(Node("prefix", [], sign.at, "!" if sign.value == "!" else "neg"))
        return run

    def operands(self, parts: list[Any]) -> list[Node]:
        run: list[Node] = parts[0] if len(parts) == 2 else []
        run.append(parts[-1])
        return run

    def infix(self, parts: list[Any]) -> list[Node]:
        parts[1].op = "infix"
        return self.operands(parts)

    def expr(self, parts: list[Any]) -> Node:
        """A chain of conditionals is one node. It holds the default, then each value and condition, last first."""
        node: Node = _resolve(parts[0]) if len(parts[0]) > 1 else parts[0][0]
        if len(parts) < 3:
            return node
        chain: Node = parts[-1] if parts[-1].op == "?" else Node("?", [parts[-1]], 0)
        chain.args += [parts[-2], node]
        chain.at = node.at
        return chain

    def call(self, parts: list[Any]) -> Node:
        return _named("call", parts[0], parts[1])

    def constant(self, parts: list[Any]) -> Node:
        keyword, kind, name, _, value = parts
        written = _text(kind) or keyword.value
        return _named(
            "constant", name, [{"const": "int", "rate": "double", "prob": "double"}.get(written, written), value]
        )

    def formula(self, parts: list[Any]) -> Node:
        return _named("formula", parts[0], [parts[2]])

    def label(self, parts: list[Any]) -> Node:
        return _named("label", parts[0], [parts[2]])

    def kind(self, parts: list[Any]) -> Node:
        return _named("kind", parts[0], [])

    def shared(self, parts: list[Any]) -> Node:
        return Node("global", parts, parts[0].at)

    def initial(self, parts: list[Any]) -> Node:
        return _named("init", parts[0], [parts[1]])

    def module(self, parts: list[Any]) -> Node:
        return _named("module", parts[0], parts[1:])

    def renamed(self, parts: list[Any]) -> Node:
        return _named("renamed", parts[0], parts[2:])

    def renaming(self, parts: list[Any]) -> Node:
        return _named("renaming", parts[0], [parts[2]])

    def bounded(self, parts: list[Any]) -> Node:
        return _named("variable", parts[0], ["int", parts[1], parts[2], parts[4]])

    def typed(self, parts: list[Any]) -> Node:
        return _named("variable", parts[0], [parts[1].value, None, None, parts[3]])

    def command(self, parts: list[Any]) -> Node:
        return Node("command", parts[2:], parts[0].at, _text(parts[1]))

    def certain(self, parts: list[Any]) -> list[Any]:
        return [(None, parts[0])]

    def branches(self, parts: list[Any]) -> list[Any]:
        return list(zip(parts[::3], parts[1::3], strict=True))

    def update(self, parts: list[Any]) -> list[Node]:
        return [part for part in parts if part.op == "assignment"]

    def assignment(self, parts: list[Any]) -> Node:
        return _named("assignment", parts[0], [parts[2]])

    def rewards(self, parts: list[Any]) -> Node:
        return Node("rewards", parts[2:], parts[0].at, _text(parts[1]))

    def state_reward(self, parts: list[Any]) -> Node:
        return Node("reward", parts, parts[0].at)

    def action_reward(self, parts: list[Any]) -> Node:
        return Node("reward", parts[2:], parts[0].at, _text(parts[1]))

    def system(self, parts: list[Any]) -> Node:
        return _named("system", parts[0], [parts[1]])

    def parallel(self, parts: list[Any]) -> Node:
        return Node("parallel", parts[::2], parts[1].at, None if parts[1].value == "||" else [])

    def restricted(self, parts: list[Any]) -> Node:
        return Node("parallel", parts[::2], parts[1][0].at, [name.value for name in parts[1]])

    def component(self, parts: list[Any]) -> Node:
        return _named("component", parts[0], [])

    def hidden(self, parts: list[Any]) -> Node:
        return Node("relabelled", [parts[0]], parts[1].at, {name.value: "" for name in parts[2]})

    def relabelled(self, parts: list[Any]) -> Node:
        names = [name.value for name in parts[1:]]
        return Node("relabelled", [parts[0]], parts[1].at, dict(zip(names[::2], names[1::2], strict=True)))

    def question_item(self, parts: list[Any]) -> Node:
        begin, title, body, end = parts
        return Node("property", [body, end.at], begin.at, _text(title))

    def quoted(self, parts: list[Any]) -> Node:
        return _named("quoted", parts[0], [])

    def operator(self, parts: list[Any]) -> Node:
        measure, structure, question, path, selection = parts
        letter = "S" if measure.value == "LRA" else measure.value[0]
        node = Node("operator", [path], measure.at, (letter, structure, question))
        if selection is None:
            return node
        ends = {name.value for name in selection[1:]}
        how = "forall" if question else "range" if ends == {"min", "max"} else ends.pop() if ends else "state"
        return Node("filter", [node, selection[0]], measure.at, how)

    def quantifier(self, parts: list[Any]) -> Node:
        return _named("quantifier", parts[0], [parts[1]])

    def filter(self, parts: list[Any]) -> Node:
        how = {"+": "sum", "&": "forall", "|": "exists"}.get(parts[1].value, parts[1].value)
        return Node("filter", [part for part in parts[2:] if part is not None], parts[1].at, how)

    def unary(self, parts: list[Any]) -> Node:
        return Node("path", parts[2:], parts[0].at, (parts[0].value, parts[1]))

    def binary(self, parts: list[Any]) -> Node:
        return Node("path", [parts[0], parts[3]], parts[1].at, (parts[1].value, parts[2]))

    def discounted(self, parts: list[Any]) -> Node:
        path = Node("path", parts[4:], parts[0].at, (parts[0].value, parts[3]))
        return Node("discounted", [path, parts[2]], path.at)

    def accrual(self, parts: list[Any]) -> Node:
        return Node("path", [], parts[0].at, ("S" if parts[0].value == "LRA" else parts[0].value, parts[1]))
