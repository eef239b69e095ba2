"""From a Numba function to an object file that needs only the C library.

It follows Numba's calling convention and stands in for Numba's allocator. Where a release differs in the parameters
of the function or in the symbols that it needs, this declines, and the kernel runs through Numba itself.
"""

import json
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types

from markov.jit.loading import target_machine
from markov.jit.runtime import C_LIBRARY, SUPPORT


class Unsupported(Exception):
    """The kernel cannot be made to stand alone."""


def machine_code(dispatcher: Any, args: tuple[Any, ...], name: str) -> bytes:
    """What `Loaded` reads: the kernel for arguments like these, as the function `name`."""
    if not hasattr(dispatcher, "compile"):
        raise Unsupported("compiling is switched off")
    kinds = tuple(map(numba.typeof, args))
    dispatcher.compile(kinds)
    compiled = dispatcher.overloads[kinds]
    module = llvm.parse_assembly(dispatcher.inspect_llvm(kinds))
    leaves = list(_leaves(kinds))
    entry = _entry(name, module.get_function(compiled.fndesc.mangled_name), leaves)
    support = llvm.parse_assembly(SUPPORT.replace("NAME", name) + entry)
    support.triple, support.data_layout = module.triple, module.data_layout
    module.link_in(support)
    machine = target_machine()
    _keep_only(module, {name, f"{name}_release"}, machine)
    takes = "".join("P" if isinstance(leaf, types.Array | types.NoneType) else _form(leaf) for leaf in leaves)
    header = json.dumps([takes, _form(compiled.signature.return_type)])
    return header.encode() + b"\n" + bytes(machine.emit_object(module))


def _leaves(kinds: Any) -> Iterator[Any]:
    for kind in kinds:
        yield from _leaves(kind) if isinstance(kind, types.BaseTuple) else [kind]


def _form(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return [_form(part) for part in kind]
    if isinstance(kind, types.Array):
        return {"type": np.dtype(_form(kind.dtype)).str, "ndim": kind.ndim, "readonly": not kind.mutable}
    if isinstance(kind, types.NoneType):
        return None
    if isinstance(kind, types.Boolean | types.Integer | types.Float):
        return np.dtype(str(types.unliteral(kind))).char
    raise Unsupported(f"it passes a {kind}")


def _entry(name: str, function: Any, leaves: list[Any]) -> str:
    """`i32 name(ptr leaves, ptr result, ptr failure)`, which unpacks each array from NumPy's own object."""
    stored = [_stored(leaf) for leaf in leaves]
    lines: list[str] = []
    passed = ["ptr %result", "ptr %failure"]

    def let(expression: str) -> str:
        lines.append(f"%v{len(lines)} = {expression}")
        return f"%v{len(lines) - 1}"

    def word(kind: str, base: str, offset: int) -> str:
        return let(f"load {kind}, ptr {let(f'getelementptr i8, ptr {base}, i64 {offset}')}")

    for k, leaf in enumerate(leaves):
        place = let(f"getelementptr {{{', '.join(stored)}}}, ptr %leaves, i32 0, i32 {k}")
        value = word(stored[k], place, 0)
        if not isinstance(leaf, types.Array):
            passed.append(f"{stored[k]} {value}")
            continue
        data, shape, strides = (word("ptr", value, object.__basicsize__ + offset) for offset in (0, 16, 24))
        sizes = [word("i64", base, 8 * axis) for base in (shape, strides) for axis in range(leaf.ndim)]
        count = "1"
        for size in sizes[: leaf.ndim]:
            count = let(f"mul i64 {count}, {size}")
        item = np.dtype(_form(leaf.dtype)).itemsize
        passed += ["ptr null", "ptr null", f"i64 {count}", f"i64 {item}", f"ptr {data}", *[f"i64 {s}" for s in sizes]]
    wanted = [str(argument.type) for argument in function.arguments]
    if wanted != [each.split()[0] for each in passed]:
        raise Unsupported("its parameters are laid out differently")
    status = let(f'call i32 @"{function.name}"({", ".join(passed)})')
    head = f'define i32 @"{name}"(ptr %leaves, ptr %result, ptr %failure) {{'
    return "\n".join([f'declare i32 @"{function.name}"({", ".join(wanted)})', head, *lines, f"ret i32 {status}", "}"])


def _stored(kind: Any) -> str:
    if isinstance(kind, types.Array | types.NoneType):
        return "ptr"
    dtype = np.dtype(_form(kind))
    return {"f": "float", "d": "double"}.get(dtype.char, f"i{8 * dtype.itemsize}")


def _keep_only(module: Any, exported: set[str], machine: Any) -> None:
    for symbol in [*module.functions, *module.global_variables]:
        if not symbol.is_declaration and symbol.name not in exported:
            symbol.linkage = "internal"
    manager = llvm.create_new_module_pass_manager()
    manager.add_global_dead_code_eliminate_pass()
    manager.add_strip_dead_prototype_pass()
    manager.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    needed = {symbol.name for symbol in [*module.functions, *module.global_variables] if symbol.is_declaration}
    if missing := sorted(name for name in needed - C_LIBRARY if not name.startswith("llvm.")):
        raise Unsupported(f"it needs {', '.join(missing)}")
