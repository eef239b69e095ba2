"""What a program can rely on: names, arguments, flags and JSON keys.

To record a release, run this with that release installed: python tests/compatibility/surface.py > COMMIT.txt
"""

import contextlib
import inspect
import io
import json
import shlex
import warnings
from importlib import import_module
from importlib.metadata import entry_points

import typer

import closedform
import markov
from markov.cli.main import main, make_app

MODULES = ["markov", "markov.times", "markov.solvers", "markov.plot", "markov.distributed", "closedform"]
COMMANDS = [
    "solve lcfs_batch -c capacity=2 --exact --states",
    "solve mmck -p 'P=? [ F<=1 jobs>1 ]'",
    "solve mmc",
    "solve mph1",
    "verify C1",
    "formula lcfs_batch",
    "formula gi_m_m_batch",
    "discover mmck",
    "simulate mmck --seed 1 --events 20000",
    "sweep mmck --vary capacity=2:3",
    "extrapolate shared_buffer_tandem --over stages=1,2",
    "show lcfs_batch",
    "show mph1",
    "list",
]
OPERATORS = ("__getitem__", "__len__", "__iter__", "__bool__", "__call__", "__array__", "_repr_html_")


def returned():
    """Objects that users get from the verbs, though their classes are not exported."""
    model, scratch = markov.load("mmck"), markov.CTMC()
    chain, stack, jobs = model.build(), scratch.sequence("stack", 2, size=(1, 2)), model["jobs"]
    refuted = closedform.verify(model, 2**jobs)
    return {
        "model": model,
        "chain": chain,
        "states": chain.states,
        "state": chain.states[0],
        "move": chain.moves(chain.states[0])[0],
        "stationary": chain.stationary(),
        "bounded": chain.stationary()["mean_jobs"],
        "estimate": markov.Estimate(1),
        "transient": chain.transient(1),
        "lumped": chain.lump(),
        "lumpability": chain.lumpable(jobs),
        "infinite": markov.load("mmc").build(),
        "geometric": markov.load("mmc").build().stationary(),
        "cell": jobs,
        "update": jobs.add(1),
        "array": scratch.array("array", 2, bool),
        "sequence": stack,
        "entry": stack[0],
        "table": scratch.parameter("table", [1, 2]),
        "pmf": scratch.pmf("pmf", {1: 1}),
        "time": scratch.time("time", "exp(1)"),
        "clock": scratch.clock("clock", "erlang(2,1)"),
        "span": markov.span(1, 2),
        "erlang": markov.times.erlang(2, 1),
        "constant": markov.times.constant(1),
        "gamma": markov.times.gamma(2.5, 1),
        "uniform": markov.times.uniform(0, 1),
        "simulation": model.simulate(seed=1, events=20000),
        "sweep": markov.sweep(model, {"capacity": [2]}),
        "point": markov.sweep(model, {"capacity": [2]}).points[0],
        "threshold": markov.threshold(model, "job_loss", at_most=0.1, smallest="capacity", between=(2, 20)),
        "verdict": refuted,
        "counterexample": refuted.counterexample,
        "discovery": closedform.discover(model),
        "reversibility": closedform.reversible(model),
        "formula": closedform.formula("lcfs_batch"),
    }


def arguments(path, function):
    """A new argument with a default adds lines and takes none away, unless it moves another."""
    try:
        parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    except (TypeError, ValueError):
        return
    for position, each in enumerate(parameters):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{path}({'*' if each.kind == each.VAR_POSITIONAL else '**'})"
            continue
        default = "" if each.default is each.empty else f"={each.default!r}"
        if each.kind != each.KEYWORD_ONLY:
            yield f"{path}({position}: {each.name}{default})"
        if each.kind != each.POSITIONAL_ONLY:
            yield f"{path}({each.name}{default})"
    required = sum(each.default is each.empty and each.kind.name[:3] != "VAR" for each in parameters)
    yield f"{path} requires {required}"


def members(path, thing):
    kind = thing if inspect.isclass(thing) else type(thing)
    inherited = {name for base in kind.__mro__ if base.__module__ == "builtins" for name in dir(base)}
    for name in set(dir(thing)) - inherited:
        if not name.startswith("_") or name in OPERATORS:
            yield f"{path}.{name}"
            if inspect.isroutine(member := getattr(kind, name, None)):
                yield from arguments(f"{path}.{name}", member)


def keys(path, value):
    for key, inner in value.items() if isinstance(value, dict) else []:
        if not key.isdigit():
            yield f"{path}/{key}"
            yield from keys(f"{path}/{key}", inner)
    for inner in value if isinstance(value, list) else []:
        yield from keys(f"{path}[]", inner)


def facts():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            yield (path := f"{module.__name__}.{name}")
            if callable(thing := getattr(module, name)):
                yield from arguments(path, thing)
            if inspect.isclass(thing):
                yield from members(path, thing)
    for name, thing in returned().items():
        yield from members(f"<{name}>", thing)
    for name, command in typer.main.get_command(make_app()).commands.items():
        yield from (f"markov {name} {flag}" for parameter in command.params for flag in parameter.opts)
    for group in ("markov.models", "markov.gallery", "markov.commands"):
        yield from (f"entry point {group}: {entry.name}" for entry in entry_points(group=group))
    for command in COMMANDS:
        with contextlib.redirect_stdout(out := io.StringIO()), contextlib.suppress(SystemExit):
            main([*shlex.split(command), "--json"])
        yield from keys(f"JSON of {command}: ", json.loads(out.getvalue()))


def surface():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sorted(set(facts()))


if __name__ == "__main__":
    print("\n".join(surface()))
