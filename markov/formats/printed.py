"""Matrices as R, pandas, NumPy, MATLAB and LaTeX print them, rewritten as delimited text with the same lines."""

from __future__ import annotations

import re
from itertools import pairwise

_VALUE = re.compile(r"[+\-\N{MINUS SIGN}]?[.,]?\d[\d.,/%eE+\-]*|[-.C\N{EN DASH}\N{EM DASH}]")
_R_INDEX = re.compile(r"(?<!\S)\[(?:,(\d+)|(\d+),)\](?!\S)")
_LITERAL = re.compile(r"(\s*)(?:\w+\s*=\s*)?(?:(?:np\.|numpy\.)?array\()?\[([][\d\s.,;/eE+-]*)\]\)?;?\s*")
_LATEX = re.compile(r"\\(?:begin|end)\{\w+\*?\}(?:\{[^}\n]*\})?|\\(?:hline|toprule|midrule|bottomrule)|\\\\|\$")
_FRACTION = re.compile(r"\\[dt]?frac\{(\d+)\}\{(\d+)\}")
_FACTOR = re.compile(r"(?m)^ *1\.0e([+-]\d+) +\* *$")
_COLUMNS = re.compile(r"(?m)^ *Columns? \d+(?: (?:through|and) \d+)?:? *$")
_WORD = re.compile(r"\S+")
_GAP = re.compile(r" {2,}")


def without_notation(text: str) -> str:
    """Takes off the brackets and commands that are no part of any cell."""
    if "```" in (head := text[:4096]):
        text = re.sub(r"(?m)^```\w* *$", "", text)
    if text.lstrip().startswith(("## ", "#> ")) and not re.search(r"(?m)^(?!#[#>]( |$)|\s*$)", text):  # knitr, reprex
        text = re.sub(r"(?m)^#[#>] ?", "", text)
    if re.match(r"\s*>{1,3} [A-Za-z]", head):  # copied with the prompts of a console
        text = re.sub(r"(?m)^>{1,3}( [A-Za-z].*| *)$", "", text)
    head = text[:4096]
    if re.search(r"(?m)^\s*\[(,1|1,)\](?!\S)", head):
        return _unwrapped(_R_INDEX.sub(lambda found: (found[1] or found[2]).rjust(len(found[0])), text))
    if echo := re.match(r"\s*\w+ =[ \t]*\n(?!\s*\[)", head):  # MATLAB prints the name first
        return _from_matlab("\n" * echo[0].count("\n") + text[echo.end() :])
    if "[" in head and (literal := _LITERAL.fullmatch(text)):
        rows = re.findall(r"\[([^][]*)\]", literal[2]) or re.split(r"[;\n]", literal[2])
        cells = [row.replace(",", " ").split() for row in rows]
        return "\n" * literal[1].count("\n") + "".join("\t".join(row) + "\n" for row in cells if row)
    if re.search(r"(?m)&.*\\\\\s*(\\hline\s*)?$", head):
        return _LATEX.sub("", _FRACTION.sub(r"\1/\2", text)).replace("\\%", "%").replace("&", "\t")
    return _unwrapped(text) if text.lstrip("\n").startswith(" ") else text


def _from_matlab(text: str) -> str:
    """It prints a common factor above the matrix, and a wide matrix in blocks of columns."""
    if factor := _FACTOR.search(text):
        rest = re.sub(r"\d+\.\d+(?!\S)", rf"\g<0>e{factor[1]}", text[factor.end() :])
        text = text[: factor.start()] + rest
    before, *blocks = _COLUMNS.split(text)
    rows = [[line for line in block.split("\n") if line.strip()] for block in blocks]
    if before.strip() or len({len(block) for block in rows}) != 1:
        return text
    return before + "\n\n" + "\n".join(map(" ".join, zip(*rows, strict=True)))


def _unwrapped(text: str) -> str:
    """R prints a wide matrix in blocks of columns. Each has its header, and the same labels beside it."""
    lines = [line for line in text.split("\n") if line.strip()]
    side = [line.split(None, 1)[0] for line in lines]
    if len(lines) < 6 or side[1] not in side[3:] or len(lines) % (height := side.index(side[1], 3) - 1):
        return text
    blocks = [lines[k : k + height] for k in range(0, len(lines), height)]
    heads = [word for block in blocks for word in block[0].split()]
    if len(set(heads)) != len(heads) or len(heads) != height - 1:
        return text
    if any(side[k] != side[k % height] for k in range(len(lines)) if k % height):
        return text
    rows = [[side[k], *[word for block in blocks for word in block[k].split()[1:]]] for k in range(1, height)]
    return "\n".join(map("\t".join, [["", *heads], *rows])) if {len(row) for row in rows} == {height} else text


def aligned_rows(lines: list[str]) -> list[list[str]] | None:
    """The cells of columns that are set off by spaces, if a label has a space in it too."""
    words = [line.split() for line in lines]
    tails = [next((k for k, word in enumerate(row[::-1]) if not _VALUE.fullmatch(word)), len(row)) for row in words]
    body = [k for k, row in enumerate(words) if tails[k] > 1 and not row[0].startswith("#")]
    if not body or any('"' in line for line in lines):
        return None
    # In "State 1  0.7  0.3" only the gaps, or the header above, tell which numbers are values.
    spaced = [_GAP.split(line.strip()) for line in lines]
    if len({len(spaced[k]) for k in body}) == 1 and all(
        len(spaced[k]) > 1 and all(map(_VALUE.fullmatch, spaced[k][1:])) and not _all_values(spaced[k][0]) for k in body
    ):
        above = spaced[body[0] - 1] if body[0] else []
        if len(above) >= len(spaced[body[0]]) - 1 or not above:
            return spaced if any(" " in cell for cell in [*above, *[spaced[k][0] for k in body]]) else None
    return _right_aligned(lines, body) if body[0] else None


def _all_values(cell: str) -> bool:
    return " " in cell and all(map(_VALUE.fullmatch, cell.split()))


def _right_aligned(lines: list[str], body: list[int]) -> list[list[str]] | None:
    """R and pandas end each heading where its column ends."""
    ends = [[word.end() for word in _WORD.finditer(line)] for line in lines]
    shared = set.intersection(*[set(ends[k]) for k in body])
    header = next(
        (k for k in (body[0] - 1, body[0] - 2) if k >= 0 and max(ends[k], default=0) == ends[body[0]][-1]), None
    )
    if header is None or len(cuts := sorted(shared & set(ends[header]))) < 2:
        return None
    while cuts and not all(ends[k][-len(cuts) :] == cuts and len(ends[k]) > len(cuts) for k in body):
        cuts.pop(0)  # the corner happens to end where a word of the labels does
    if not cuts:
        return None
    side = max(ends[k][-len(cuts) - 1] for k in body)
    side = next((end for end in range(side, cuts[0]) if lines[header][end] == " "), side)
    rows = [line.split() for line in lines]
    for k in (header, *body):
        rows[k] = [lines[k][start:end].strip() for start, end in pairwise([0, side, *cuts])]
    for k in range(header + 1, body[0]):  # pandas gives the name of the rows a line of its own
        rows[k] = [lines[k].strip()]
    return rows if any(" " in cell for k in (header, *body) for cell in rows[k]) else None
