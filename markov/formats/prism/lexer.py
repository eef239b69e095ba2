"""Tokens for the grammars. What a word is depends on its neighbours, so that `T`, `C` or `rate` can still be names."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator, Mapping

from markov.formats.prism.source import Source

FUNCTIONS = ("min", "max", "floor", "ceil", "round", "pow", "mod", "log", "func")
KINDS = {"ctmc": "ctmc", "stochastic": "ctmc", "dtmc": "dtmc", "probabilistic": "dtmc"}
OTHER_KINDS = {
    "mdp": "an MDP",
    "nondeterministic": "an MDP",
    "pta": "a PTA",
    "pomdp": "a POMDP",
    "popta": "a POPTA",
    "ctmdp": "a CTMDP",
    "lts": "an LTS",
    "smg": "an SMG (a stochastic game)",
    "csg": "a CSG (a stochastic game)",
    "tptg": "a TPTG (a timed game)",
    "ma": "an MA (a Markov automaton)",
}

_GAP = r"\s*+(?:(?://[^\n]*|/\*(?s:.*?)\*/)\s*+)*+"
_WORD = r"[A-Za-z_][A-Za-z0-9_]*"
_TOKEN = re.compile(
    rf"{_GAP}(?:({_WORD}'?)|((?:[0-9]*\.[0-9]+|[0-9]+(?:\.(?!\.))?)(?:[eE][+-]?[0-9]+)?)|(\"[^\"\n]*\")"
    r"|(<=>|=>|->|<=|>=|!=|\.\.|=\s*\?|/\*|\S)|\Z)"
)
_SYSTEM = re.compile(rf"{_GAP}(?:({_WORD})|(\Z.)|(\"[^\"\n]*\")|(\|\|\|?|\|\s*\[|\]\s*\||<-|\S)|\Z)")
_CALL = re.compile(rf"{_GAP}\(")
_COLON = re.compile(rf"{_GAP}:")
_BRACKET = re.compile(rf"{_GAP}\[")
_DECLARED = re.compile(rf"\s+{_WORD}\s*[=;]")
_ENDS_UPDATE = re.compile(rf"{_GAP}[;+]")
_QUESTION = re.compile(r"\s*(?:(?:min|max)\s*)?(?:=\s*\?|[<>]=?(?:(?!\b[UWRFG]\b)[^][;\"&|<>=?]){1,400}\[)")
_NEXT_PROPERTY = re.compile(r'(?:"[^"\n]*"\s*:\s*)?[PSRT](?:\{[^}]*\})?\s*=\s*\?')  # even if a bracket is left open
_STRUCTURE = re.compile(r"\s*\{")
_SIGNS = {"!": "NOT", "-": "MINUS", "+": "PLUS", "&": "AND", "=": "EQUAL"}
_SIGNS |= dict.fromkeys(["<", "<=", ">", ">="], "ORDER")
_SIGNS |= dict.fromkeys(["*", "/", "^", "!=", "|", "<=>", "=>"], "OPERATOR")
_WORDS = {"const": "CONST", "true": "LITERAL", "false": "LITERAL"} | dict.fromkeys(["int", "double", "bool"], "TYPE")
_MODEL_WORDS = {"init": "INIT", "rewards": "REWARDS", "system": "SYSTEM"} | dict.fromkeys(KINDS, "KIND")
_REFUSED = {
    "clock": "clocks belong to timed automata (PTA)",
    "invariant": "invariant...endinvariant belongs to timed automata (PTA)",
    "observable": "observables belong to POMDPs",
    "observables": "observables belong to POMDPs",
    "player": "players belong to stochastic games",
}
_SPECIAL = {*FUNCTIONS, *OTHER_KINDS, *_REFUSED, "rate", "prob", "true", "system"}
_BETWEEN = (None, ";", "endmodule", "endrewards", "endinit", "endsystem", *KINDS)  # what a declaration may follow

Lexeme = tuple[str, str, int]  # the terminal, its text and its offset


def model_tokens(source: Source, literals: Mapping[str, str]) -> Iterator[Lexeme]:
    """`literals` gives the terminal for each quoted string of the grammar."""
    text, known = source.text, {**literals, **_SIGNS, **_WORDS, **_MODEL_WORDS, "[": "OPEN"}
    previous, before, in_module, position = None, None, False, 0
    while True:
        for match in _TOKEN.finditer(text, position):
            if (group := match.lastindex) is None:
                return
            word, at = match[group], match.start(group)
            kind = known.get(word) or ("NAME", "LITERAL", "STRING", "UNKNOWN")[group - 1]
            if word in _SPECIAL:
                kind = _special(source, word, at, previous, in_module) or kind
            elif kind == "NAME":
                kind = "PRIMED" if word[-1] == "'" else kind
            elif word == "[" and (previous == ":" or before == "="):
                kind = kind if previous == ";" else literals[word]
            elif kind == "STRING" and previous not in ("label", "rewards"):
                kind = "QUOTED"
            elif word in ("module", "endmodule"):
                in_module = word == "module"
            elif word == "/*":
                raise source.error(at, "this comment never ends; close it with */.")
            yield kind, word, at
            before, previous = previous, word
            if kind == "SYSTEM":
                position = match.end()
                break
        for match in _SYSTEM.finditer(text, position):
            if (group := match.lastindex) is None:
                return
            word, at, position = "".join(match[group].split()), match.start(group), match.end()
            if group == 3:
                raise source.error(at, "named system...endsystem blocks are not supported; write one without a name.")
            yield "PARALLEL" if word[:2] == "||" else known.get(word, "NAME" if group == 1 else "UNKNOWN"), word, at
            if (previous := word) == "endsystem":
                break


def _special(source: Source, word: str, at: int, previous: str | None, in_module: bool) -> str | None:
    text, end = source.text, at + len(word)
    declares = previous in _BETWEEN and not in_module
    if word == "true":
        return "NOTHING" if previous in ("->", ":") and in_module and _ENDS_UPDATE.match(text, end) else None
    if word in FUNCTIONS:
        return "FUNCTION" if _CALL.match(text, end) else None
    if word in ("rate", "prob"):
        return ("TYPE" if previous == "const" else "CONST") if _DECLARED.match(text, end) else None
    if word in OTHER_KINDS and declares and not _COLON.match(text, end) and _is_statement(text, end):
        raise source.error(at, f"this model is {OTHER_KINDS[word]}, which is not supported; only ctmc and dtmc are.")
    timed = in_module and (
        (word == "clock" and previous == ":" and text[end : end + 20].lstrip()[:1] == ";")
        or (word == "invariant" and previous == ";" and not _COLON.match(text, end))
    )
    if timed or (word in _REFUSED and declares and _is_statement(text, end)):
        raise source.error(at, f"{_REFUSED[word]}, which are not supported; only ctmc and dtmc are.")
    return None


def _is_statement(text: str, end: int) -> bool:
    """Whether a word is followed by another, as no name in an expression is."""
    following = _TOKEN.match(text, end)
    return following is not None and following.lastindex != 4


def property_tokens(source: Source, literals: Mapping[str, str], names: Container[str]) -> Iterator[Lexeme]:
    """BEGIN and END enclose each property, which ends at a semicolon, or once complete at a ] or a line break."""
    text, known = source.text, {**literals, **_SIGNS, **_WORDS}
    previous, end, measure, depth, inside, complete = "", 0, "", 0, "", False
    for match in _TOKEN.finditer(text):
        if (group := match.lastindex) is None:
            break
        word, at = "=?" if group == 4 and match[4][0] + match[4][-1] == "=?" else match[group], match.start(group)
        kind = known.get(word) or ("NAME", "LITERAL", "STRING", "UNKNOWN")[group - 1]
        if kind == "NAME":
            first = previous == "["
            if word in ("min", "max") and previous in ("P", "R", "T", "}") and _QUESTION.match(text, at):
                continue  # a chain has no choices, so its least and greatest values are one
            kind = _property_word(text, word, match.end(), names, first, complete and depth > 0, measure)
            measure = word[0] if kind == "MEASURE" else measure
            kind = "CONST" if word in ("rate", "prob") and not inside and _DECLARED.match(text, match.end()) else kind
        opens = (group != 4 or word in ("(", "!")) and (previous == "]" or "\n" in text[end:at])
        ends = word == ";" or (complete and opens and (not depth or _NEXT_PROPERTY.match(text, at)))
        if inside == "property" and ends:
            yield "END", "", end
            inside, depth = "", 0
        if not inside and word != ";":
            inside = "declaration" if kind == "CONST" or word in ("label", "formula") else "property"
            if inside == "property":
                yield "BEGIN", "", at
                kind = "TITLE" if kind == "STRING" and _COLON.match(text, match.end()) else kind
        if previous != "TITLE":  # its colon
            yield kind, word, at
        inside = "" if word == ";" else inside
        depth = max(0, depth + (word in ("(", "[", "{")) - (word in (")", "]", "}")))
        complete = kind in ("NAME", "LITERAL", "STRING") or word in (")", "]")
        previous, end = "TITLE" if kind == "TITLE" else word, match.end()
    if inside == "property":
        yield "END", "", end


def _property_word(
    text: str, word: str, end: int, names: Container[str], first: bool, infix: bool, measure: str
) -> str:
    """`first` is true just after an opening bracket, and `infix` just after an operand."""
    if word in ("P", "S", "R", "T", "Pmin", "Pmax", "Rmin", "Rmax", "Tmin", "Tmax", "LRA") and (
        _QUESTION.match(text, end) or (word[0] == "R" and _STRUCTURE.match(text, end))
    ):
        return "MEASURE"
    if word in ("U", "W", "R") and infix:
        return "BINARY"
    if word in ("C", "I", "S", "LRA") and first and measure in ("R", "T"):
        return "REWARD"
    if word in ("X", "F", "G") and (word not in names or (first and measure != "S")):
        return "UNARY"
    if word in ("A", "E") and word not in names and _BRACKET.match(text, end):
        return "QUANTIFIER"
    if (word == "filter" or word in FUNCTIONS) and _CALL.match(text, end):
        return "FILTER" if word == "filter" else "FUNCTION"
    return "NAME"
