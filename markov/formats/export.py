"""From a chain to files, which appear whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterable, Mapping
from itertools import chain, islice
from pathlib import Path

from markov import progress
from markov.errors import InputError, unknown
from markov.explore.space import Space
from markov.formats.explicit import write_explicit
from markov.formats.graphs import write_dot, write_graphml
from markov.formats.matrices import write_market, write_npz
from markov.formats.state_table import state_labels, table_path, write_states
from markov.formats.tables import write_edges, write_square
from markov.formats.text import unpacked_path

PRISM_SUFFIXES = (".prism", ".pm", ".sm")
_SUFFIXES = (".csv", ".tsv", ".mtx", ".npz", ".tra", ".graphml", ".dot", ".gv", *PRISM_SUFFIXES)
_BATCH = 1 << 16  # lines

Content = Iterable[str | bytes]


def export_format(path: Path, square: bool) -> str:
    if (suffix := path.suffix.lower()) not in _SUFFIXES:
        raise unknown("file ending", suffix, _SUFFIXES)
    if square and suffix not in (".csv", ".tsv"):
        raise InputError("only a .csv or .tsv file can be written as a square table; leave out that option.")
    return suffix


def with_companions(path: Path) -> list[Path]:
    """A file, and then those that may be written and read beside it."""
    plain = unpacked_path(path)
    if (suffix := plain.suffix.lower()) == ".tra":
        return [path, table_path(plain), *[plain.with_suffix(end) for end in (".sta", ".lab", ".STA", ".LAB")]]
    return [path, table_path(plain)] if suffix in (".csv", ".tsv", ".txt", ".mtx", ".mm", ".npz") else [path]


def export_chain(space: Space, path: Path, square: bool = False) -> list[Path]:
    suffix = export_format(path, square)
    if suffix in PRISM_SUFFIXES:
        raise InputError("the PRISM language holds rules, and a chain has only its matrix; write a .tra file instead.")
    if space.symbolic:
        raise InputError("the rates are symbolic, and a file holds numbers; give every symbol a value.")
    if suffix == ".tra":
        return write_files(write_explicit(space, path))
    labels = state_labels(space)
    if suffix in (".graphml", ".dot", ".gv"):
        return write_files({path: (write_graphml if suffix == ".graphml" else write_dot)(space, labels)})
    mark = [] if all(map(str.isascii, labels)) else ["\ufeff"]  # Excel needs it to see UTF-8
    content: Content
    if suffix in (".csv", ".tsv"):
        content = chain(
            mark, (write_square if square else write_edges)(space, labels, "," if suffix == ".csv" else "\t")
        )
    else:
        content = write_market(space) if suffix == ".mtx" else write_npz(space)
    return write_files({path: content, table_path(path): chain(mark, write_states(space, labels))})


def write_files(files: Mapping[Path, Content]) -> list[Path]:
    """Write every file beside its place, and only then move them all in."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            target = Path(os.path.realpath(path))
            if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
                raise InputError(f"cannot write {path}: it is read-only or not a file. Choose another name.")
            draft = target.with_name(f".{secrets.token_hex(8)}.part")
            with draft.open("xb") as file:
                drafts[draft] = target
                pieces = iter(content)
                while batch := list(islice(pieces, _BATCH)):
                    progress.report(f"writing {path.name}: {file.tell() / 1e6:,.0f} MB")
                    file.write(b"".join(piece.encode() if isinstance(piece, str) else piece for piece in batch))
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        for draft, target in reversed(drafts.items()):  # the file that was asked for comes last
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Check the folder and its free space.") from None
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
    return list(files)
