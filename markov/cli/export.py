"""markov export"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from markov.cli.running import build, protect_input
from markov.errors import InputError
from markov.extend import options
from markov.extend.terminal import working

File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="Its ending sets the format: .csv .tsv .mtx .npz .tra .graphml .dot .prism",
        show_default=False,
        readable=False,
    ),
]


def export(
    model: options.ModelArgument,
    file: File,
    constants: options.Constants = None,
    square: Annotated[bool, typer.Option("--square", help="Write CSV or TSV as a matrix, not an edge list.")] = False,
    kind: options.Kind = None,
    normalise: options.Normalise = False,
    initial: options.Initial = None,
    max_states: options.MaxStates = None,
    max_memory: options.MaxMemory = None,
    json: options.Json = False,
) -> None:
    """Write a model as a matrix with its states, as a graph, or in the PRISM language."""
    from markov.api.loading import load, start_at
    from markov.api.model import Model, spec_of
    from markov.display.answers import print_json
    from markov.display.tables import plain
    from markov.formats.export import PRISM_SUFFIXES, export_format, with_companions, write_files

    suffix = export_format(file, square)  # before a long build
    protect_input(with_companions(file), model)
    with working():
        source = load(model, kind=kind, normalise=normalise, max_memory=max_memory)
        if suffix in PRISM_SUFFIXES and isinstance(source, Model):
            from markov.formats.prism.export import prism_text

            if initial is not None:
                raise InputError("a PRISM file starts where the model does; leave out --initial.")
            files = write_files({file: [prism_text(spec_of(source), options.parse_constants(constants))]})
        else:
            chain = build(source, constants, max_states, max_memory)
            if initial is not None:
                start_at(chain, initial)
            files = chain.export(file, square=square)
    if json:
        print_json({"files": [str(path) for path in files]})
    else:
        print(plain(f"Wrote {', '.join(map(str, files))}"))
