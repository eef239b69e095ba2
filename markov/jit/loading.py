"""Cached machine code as a Python function."""

import ctypes
import json
import pickle
import struct
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, ctypes.c_void_p, ctypes.c_void_p)
_RELEASE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class _Failure(ctypes.Structure):
    """How a kernel describes the exception that it raises."""

    _fields_ = (("pickled", ctypes.c_void_p), ("size", ctypes.c_int32))


def target_machine(opt: int = 3) -> Any:
    """This processor, as LLVM makes code for it at that level of optimisation."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    features = llvm.get_host_cpu_features().flatten()
    return target.create_target_machine(cpu=llvm.get_host_cpu_name(), features=features, opt=opt, jit=True)


@cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


class Loaded:
    """`code` is a line of JSON, which gives the forms of the arguments and of the result, and then an object file."""

    def __init__(self, name: str, code: bytes) -> None:
        header, _, body = code.partition(b"\n")
        takes, self._gives = json.loads(header)
        engine = _engine()
        engine.add_object_file(llvm.ObjectFileRef.from_data(body))
        engine.finalize_object()
        self._entry = _ENTRY(engine.get_function_address(name))
        self._release = _RELEASE(engine.get_function_address(f"{name}_release"))
        self._pack = struct.Struct(takes).pack
        self._result = _record([self._gives])

    def __call__(self, args: tuple[Any, ...], leaves: list[Any]) -> Any:
        result, failure = self._result(), ctypes.POINTER(_Failure)()
        if self._entry(self._pack(*leaves), ctypes.byref(result), ctypes.byref(failure)) > 0:
            kind, details, *_ = pickle.loads(ctypes.string_at(failure.contents.pickled, failure.contents.size))
            raise kind(*[detail for detail in details or () if isinstance(detail, str)])
        return None if self._gives is None else self._value(self._gives, result.f0, args)

    def _value(self, form: Any, stored: Any, args: tuple[Any, ...]) -> Any:
        if isinstance(form, list):
            return tuple([self._value(part, getattr(stored, f"f{k}"), args) for k, part in enumerate(form)])
        if isinstance(form, dict):
            return np.asarray(_Memory(form, stored, self._release, args))
        return None if form is None else bool(stored & 1) if form == "?" else stored


class _Memory:
    """What an array that a kernel returns looks into: a block that the kernel allocated, or one of its arguments."""

    def __init__(self, form: dict[str, Any], words: Any, release: Callable[[int], None], args: tuple[Any, ...]) -> None:
        self._block, _, _, _, data, *sizes = words
        self._release, self._args = release, () if self._block else args
        shape, strides = tuple(sizes[: form["ndim"]]), tuple(sizes[form["ndim"] :])
        layout = {"data": (data, form["readonly"]), "typestr": form["type"], "shape": shape, "strides": strides}
        self.__array_interface__ = {"version": 3, **layout}

    def __del__(self) -> None:
        if self._block:
            self._release(self._block)


def _record(form: Any) -> Any:
    if isinstance(form, list):
        fields = [(f"f{k}", _record(part)) for k, part in enumerate(form)]
        return type("Record", (ctypes.Structure,), {"_fields_": fields})
    if isinstance(form, dict):
        return ctypes.c_ssize_t * (5 + 2 * form["ndim"])
    return ctypes.c_void_p if form is None else np.ctypeslib.as_ctypes_type(np.dtype("B" if form == "?" else form))
