"""The words with which a table says which of its sides holds the states that are left."""

import re

LEFT = r"from|source|origin|current|previous"
ENTERED = r"to|target|destination|next"
_END = re.compile(rf"(?<![a-z])(?:({LEFT})|{ENTERED})(?![a-z])")


def ends_named(heading: str) -> list[str]:
    """Which ends of a move a heading speaks of, in its order: each is "from" or "to"."""
    text = heading.lower()
    if "previous" in text:
        text = text.replace("current", "next")
    return ["from" if found[1] else "to" for found in _END.finditer(text)]
