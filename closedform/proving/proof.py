"""What `prove` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from closedform.check.verdict import Counterexample
from markov import InputError

if TYPE_CHECKING:
    from closedform.proving.writing import Document


@dataclass(frozen=True, repr=False)
class Proof:
    """The outcome of `prove`. It is true only if the claim was proved.

    Attributes:
        verdict: "proved", "refuted" or "unknown".
        shown: The theorem, the way the claim fails, or the case that was left open.
        covers: The parameters whose every value the proof covers.
        assuming: The conditions on them, as text.
        counterexample: Where a refuted claim fails, as the exact checker confirmed it.
        checked: For an unknown claim, the largest chain on which it was seen to hold.
        suspect: Whether an unknown claim failed a check that was no proof, such as one in floats.
    """

    verdict: Literal["proved", "refuted", "unknown"]
    shown: str
    covers: tuple[str, ...] = ()
    assuming: tuple[str, ...] = ()
    counterexample: Counterexample | None = None
    checked: str = ""
    document: Document | None = field(default=None, compare=False)
    suspect: bool = False

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def __repr__(self) -> str:
        lines = [f"{self.verdict}: {self.shown}"]
        lines += [f"  for every: {', '.join(self.covers)}"] * bool(self.covers)
        lines += [f"  assuming: {'; '.join(self.assuming)}"] * bool(self.assuming)
        lines += [f"  checked instead: {self.checked}"] * bool(self.checked)
        if example := self.counterexample:
            lines += [f"  {line}" for line in str(example).splitlines()[example.reason in self.shown :]]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        from markov.extend import preformatted

        return preformatted(repr(self))

    def markdown(self) -> str:
        """The argument for a referee: the theorem, the invariant, the cases and the identity in each."""
        return self._written().markdown()

    def latex(self) -> str:
        """The same as a LaTeX document."""
        return self._written().latex()

    def smtlib(self) -> str:
        """The queries that the proof rests on, as an SMT-LIB script to which every answer must be unsat."""
        return self._written().smtlib()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the argument to a .md or .tex file, and its queries beside it, with the suffix .smt2."""
        target = proof_path(path)
        argument = self.latex() if target.suffix.lower() == ".tex" else self.markdown()
        for file, content in ((target, argument), (target.with_suffix(".smt2"), self.smtlib())):
            try:
                file.write_text(content, encoding="utf-8")
            except OSError as error:
                raise InputError(f"cannot write {file}: {error.strerror}; choose another place.") from None

    def _written(self) -> Document:
        if self.document is None:
            raise InputError(
                f"there is no argument to write: the verdict is {self.verdict}, and rests on a check alone."
            )
        return self.document


def proof_path(path: str | os.PathLike[str]) -> Path:
    """The file for an argument, if it can be one."""
    target = Path(path)
    if target.suffix.lower() not in (".md", ".tex"):
        raise InputError(f"a proof is written as Markdown or LaTeX; end {str(target)!r} in .md or .tex.")
    if not target.parent.is_dir():
        raise InputError(f"there is no folder {str(target.parent)!r}; make it first.")
    return target
