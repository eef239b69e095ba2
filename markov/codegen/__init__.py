"""The fast path: terms become LLVM IR, which a cached Numba explorer calls by address.

Native code never reports an error and never guesses. Where it cannot vouch for a result (an error in the model, an
overflow, a comparison too close to call) it declines the state, and the interpreter takes that one state.
"""
