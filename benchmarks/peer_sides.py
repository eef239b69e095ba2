"""One measurement for peers.py. Each imports only its own tool, and prints a line of JSON."""

import json
import sys
import time
from pathlib import Path


def storm(file: str, constants: str, question: str, mode: str) -> dict:
    import stormpy

    began = time.perf_counter()
    program = stormpy.parse_prism_program(file, prism_compatibility=True)
    properties = stormpy.parse_properties(question, program)
    if constants:
        program, properties = stormpy.instantiate_constants(program, constants, properties)
    model = stormpy.build_model(program, properties)
    seconds = time.perf_counter() - began
    environment = stormpy.environments.sound() if mode == "sound" else stormpy.Environment()
    result = stormpy.model_checking(model, properties[0], only_initial_states=True, environment=environment)
    value = max(float(result[state]) for state in model.initial_states)
    return {"value": value, "build": seconds, "states": model.nr_states}


def _chain(file: str, constants: str):
    import markov

    return markov.load(file).build(dict(pair.split("=") for pair in constants.split(",") if pair))


def matrix(file: str, constants: str, folder: str) -> dict:
    import numpy as np
    from scipy import sparse

    chain = _chain(file, constants)
    chain.stationary()  # loads the kernels
    began = time.perf_counter()
    law = chain.stationary()
    seconds = time.perf_counter() - began
    sparse.save_npz(Path(folder, "generator.npz"), chain.generator())
    np.save(Path(folder, "law.npy"), law.probabilities)
    return {"states": len(chain), "seconds": seconds, "error": law.error_bound}


def python(peer: str, folder: str) -> dict:
    import numpy as np
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    generator = sparse.csr_matrix(sparse.load_npz(Path(folder, "generator.npz")))
    if peer == "scipy":
        began = time.perf_counter()
        balance = generator.T.tocsc()
        x = np.append(1, spsolve(balance[1:, 1:], -balance[1:, 0].toarray().ravel()))
    else:
        from discreteMarkovChain import markovChain

        chain = markovChain(generator - sparse.diags(generator.diagonal()))
        began = time.perf_counter()
        chain.computePi(peer)
        x = chain.pi
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "error": float(np.abs(x / x.sum() - np.load(Path(folder, "law.npy"))).sum())}


if __name__ == "__main__":
    sides = {side.__name__: side for side in (storm, matrix, python)}
    print(json.dumps(sides[sys.argv[1]](*sys.argv[2:])))
