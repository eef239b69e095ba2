"""A small writer of LLVM IR. It makes text directly, which is many times quicker than llvmlite's object builder."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

Value = tuple[str, ...]  # the registers or literals that hold one value
DECLINED = -1


def double(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


class Function:
    """One function that returns an i64. Branching to `%decline` makes it return DECLINED."""

    def __init__(self, header: str) -> None:
        self.lines: list[str] = []
        self._header = header
        self._slots: list[str] = []
        self._names = 0
        self._known: dict[object, Value] = {}

    def text(self) -> str:
        return "\n".join([f"define {self._header} {{", *self._slots, *self.lines, f"decline: ret i64 {DECLINED}", "}"])

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def let(self, instruction: str) -> str:
        self._names += 1
        self.lines.append(f"%v{self._names} = {instruction}")
        return f"%v{self._names}"

    def label(self) -> str:
        self._names += 1
        return f"b{self._names}"

    def at(self, kind: str, base: str, offset: object) -> str:
        return self.let(f"getelementptr {kind}, ptr {base}, i64 {offset}")

    def once(self, key: object, make: Callable[[], Value]) -> Value:
        """Reuse a value for as long as the code that made it is sure to have run."""
        if (value := self._known.get(key)) is None:
            value = self._known[key] = make()
        return value

    def only_if(self, condition: str, otherwise: str = "decline", *, expected: bool = True) -> None:
        onward = self.label()
        yes, no = (onward, otherwise) if expected else (otherwise, onward)
        self.do(f"br i1 {condition}, label %{yes}, label %{no}\n{onward}:")

    def enter(self, label: str) -> None:
        self.do(f"br label %{label}\n{label}:")

    def jump(self, label: str) -> None:
        self.do(f"br label %{label}\n{self.label()}:")

    @contextmanager
    def scope(self) -> Iterator[str]:
        """Code that may be left early, by a branch to the label that this yields."""
        known, end = len(self._known), self.label()
        yield end
        while len(self._known) > known:
            self._known.popitem()
        self.enter(end)

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        with self.scope() as end:
            self.only_if(condition, end)
            yield

    @contextmanager
    def loop(self, start: str, stop: str) -> Iterator[str]:
        counter, head = self.slot(["i64"], (start,)), self.label()
        with self.scope() as end:
            self.enter(head)
            (position,) = counter.get()
            self.only_if(self.let(f"icmp slt i64 {position}, {stop}"), end)
            counter.set((self.let(f"add i64 {position}, 1"),))
            yield position
            self.jump(head)

    def slot(self, kinds: Sequence[str], initial: Value | None = None) -> Slot:
        slot = Slot(self, [(kind, self.allocate(kind)) for kind in kinds])
        if initial is not None:
            slot.set(initial)
        return slot

    def allocate(self, kind: str) -> str:
        self._names += 1
        self._slots.append(f"%s{self._names} = alloca {kind}")
        return f"%s{self._names}"


class Slot:
    """A value that can change, or that branches merge into. LLVM turns it into registers."""

    def __init__(self, function: Function, cells: list[tuple[str, str]]) -> None:
        self._function, self._cells = function, cells

    def set(self, value: Value) -> None:
        for (kind, cell), part in zip(self._cells, value, strict=True):
            self._function.do(f"store {kind} {part}, ptr {cell}")

    def get(self) -> Value:
        return tuple([self._function.let(f"load {kind}, ptr {cell}") for kind, cell in self._cells])
