"""markov list"""

from markov.extend import options


def list_models(json: options.Json = False) -> None:
    """List the models of the catalogue."""
    from markov.api.catalogue import catalogue
    from markov.display.answers import print_json
    from markov.display.tables import print_table

    models = {name: loader() for name, loader in catalogue().items()}
    if json:
        entries = [
            {"name": n, "kind": m.kind, "about": m.about, "parameters": [*m.parameters]} for n, m in models.items()
        ]
        print_json({"models": entries})
    else:
        print_table(["model", "kind", "about"], [[name, m.kind.upper(), m.about] for name, m in models.items()])
