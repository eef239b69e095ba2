"""markov show"""

from markov.extend import options
from markov.extend.terminal import working


def show(
    model: options.ModelArgument,
    kind: options.Kind = None,
    normalise: options.Normalise = False,
    json: options.Json = False,
) -> None:
    """Print a model's parameters, state, rules and measures."""
    from markov.api.declaration import model_json
    from markov.api.loading import load
    from markov.api.model import Model, spec_of
    from markov.display.answers import print_json
    from markov.display.tables import plain

    with working():
        source = load(model, kind=kind, normalise=normalise)
    if not json:
        print(plain(source))
    elif isinstance(source, Model):
        print_json(model_json(spec_of(source)))
    else:
        print_json({"kind": source.kind, "states": len(source), "transitions": source.transitions})
