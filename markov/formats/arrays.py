"""Matrices that NumPy, SciPy and MATLAB saved in binary. Nothing is ever unpickled."""

from __future__ import annotations

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from markov.errors import InputError, MarkovError, unknown
from markov.formats.entries import check_size, settled_kind
from markov.formats.text import check_archive, check_unpacked, room

_MAX_UNPACKED = 2**33
_NUMERIC = ("double", "single", "sparse", "logical", "int", "uint")  # how MATLAB's classes of numbers start
_COMPRESSED = 15  # the type of a packed element of a MAT-file

_NUMBER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_SPARSE, _LAST_NUMERIC, _COMPLEX = 5, 15, 0x800  # two classes of arrays, and a flag

Array = tuple[Any, str | None]  # with its kind


def read_npy(data: bytes, kind: str | None) -> Array:
    with _readable("numpy.save"):
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False), kind


def read_npz(data: bytes, kind: str | None, name: str | None) -> Array:
    """A sparse matrix, or one array of a NumPy archive."""
    with _readable("scipy.sparse.save_npz"):
        check_archive(data, _MAX_UNPACKED)
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            kind = settled_kind(str(arrays["kind"]) if "kind" in arrays else None, kind)
            if "format" not in arrays:
                found = {key: np.asarray(arrays[key]) for key in arrays if key != "kind" and name in (None, key)}
                shapes = {key: found[key].shape if key in found else () for key in arrays if key != "kind"}
                return found[chosen_array(shapes, name)], kind
            check_size(int(arrays["shape"].max()), arrays["data"].size)
        return _checked(sparse.load_npz(io.BytesIO(data))), kind


def is_binary_mat(data: bytes) -> bool:
    """Octave's `save`, and MATLAB's `save -ascii`, write text under the same ending."""
    return data.startswith(b"MATLAB") or 0 in data[:4]


def read_mat(data: bytes, kind: str | None, name: str | None) -> Array:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import varmats_from_mat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("a MAT-file of version 7.3 is HDF5, which is not read; save it again with save(..., '-v7').")
    with _readable("MATLAB's save(..., '-v7')"):
        _check_packed_elements(data)
        listed = whosmat(io.BytesIO(data))
        name = chosen_array({key: shape for key, shape, form in listed if form.startswith(_NUMERIC)}, name)
        if 0 not in data[:4]:  # version 4 has no elements
            data = next(alone.getvalue() for key, alone in varmats_from_mat(io.BytesIO(data)) if key == name)
            _check_parts(data)
        with warnings.catch_warnings(action="ignore"):  # about the sparse class that SciPy is to return
            matrix = loadmat(io.BytesIO(data), variable_names=[name])[name]
        if sparse.issparse(matrix):
            check_size(max(matrix.shape), matrix.nnz)
        return _checked(matrix), kind


def _check_packed_elements(data: bytes) -> None:
    """Each variable may be packed by itself, and SciPy would unpack it whatever its size."""
    order, at, size, most = "<" if data[126:128] == b"IM" else ">", 128, 0, room(_MAX_UNPACKED)
    while 0 not in data[:4] and at + 8 <= len(data):
        form, length = struct.unpack_from(f"{order}II", data, at)
        for start in range(at + 8, min(at + 8 + length, len(data)), 1 << 12) if form == _COMPRESSED else ():
            if start == at + 8:
                unpacker = zlib.decompressobj()
            piece = unpacker.decompress(data[start : min(start + (1 << 12), at + 8 + length)])
            if start == at + 8 and len(piece) >= 8:  # it begins by stating its size
                check_unpacked(size + struct.unpack_from(f"{order}I", piece, 4)[0], most)
            check_unpacked(size := size + len(piece), most)
        at += 8 + length


def _check_parts(data: bytes) -> None:
    """The one variable of a file. SciPy trusts the type of each part, and a damaged one would crash the process."""
    order, body = "<" if data[126:128] == b"IM" else ">", memoryview(data)[128:]
    if struct.unpack_from(f"{order}I", body)[0] == _COMPRESSED:
        body = memoryview(zlib.decompressobj().decompress(body[8:]))
    flags, at = struct.unpack_from(f"{order}I", body, 16)[0], 24
    if not _SPARSE <= flags & 0xFF <= _LAST_NUMERIC:
        raise ValueError("it is not an array of numbers")
    # Its shape and name come first, then the indices of a sparse matrix, then the real and imaginary parts.
    for part in range(3 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)):
        form, length = struct.unpack_from(f"{order}II", body, at)
        if part > 1 and form & 0xFFFF not in _NUMBER_TYPES:
            raise ValueError("its values are damaged")
        at += 8 if form >> 16 else 8 + length + -length % 8  # a short part shares eight bytes with its type


def chosen_array(shapes: Mapping[str, tuple[int, ...]], name: str | None) -> str:
    """The array that was named, or the only square one. Vectors and single numbers do not count."""
    if name is not None:
        if name not in shapes:
            raise unknown("matrix", name, shapes)
        return name
    square = [key for key, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1]
    if len(square) > 1:
        raise InputError(f"it holds several matrices; pick one by writing FILE:NAME, from: {', '.join(square)}.")
    if not square and len(shapes) != 1:
        raise InputError("it holds no square matrix of numbers; save one by itself, outside any struct or cell.")
    return next(iter(square or shapes))


def _checked(matrix: Any) -> Any:
    if hasattr(matrix, "check_format"):  # SciPy's kernels trust the indices
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its row pointers decrease")
    return matrix


@contextmanager
def _readable(writer: str) -> Iterator[None]:
    try:
        yield
    except MarkovError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and SciPy each have their own
        raise InputError(f"it holds no matrix that can be read ({error}); save plain numbers with {writer}.") from None
