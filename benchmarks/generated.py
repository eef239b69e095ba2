"""PRISM files of the kinds that the benchmark suite at hand lacks, written out for peers.py."""


def herman(processes: int) -> str:
    """Herman's self-stabilising ring, from every start. One state has 2^processes moves."""
    names = range(1, processes + 1)
    left = {i: (i - 2) % processes + 1 for i in names}
    modules = [
        f"module process{i} x{i} : [0..1];\n"
        f"[step] x{i}=x{left[i]} -> p : (x{i}'=0) + 1-p : (x{i}'=1);\n"
        f"[step] x{i}!=x{left[i]} -> (x{i}'=x{left[i]});\nendmodule"
        for i in names
    ]
    tokens = "+".join(f"(x{i}=x{left[i]}?1:0)" for i in names)
    rest = ['rewards "steps" true : 1; endrewards', "init true endinit", f'label "stable" = {tokens}=1;']
    return "\n".join(["dtmc", "const double p = 0.5;", *modules, *rest])


REACTIONS = """ctmc
// An enzyme turns a substrate into a product. The substrate is supplied, and the product decays.
const int N;
module cell
  substrate : [0..N] init N; bound : [0..20] init 0; product : [0..N] init 0;
  [] substrate<N -> 4 : (substrate'=substrate+1);
  [] substrate>0 & bound<20 -> 0.05*substrate*(20-bound) : (substrate'=substrate-1) & (bound'=bound+1);
  [] substrate<N & bound>0 -> 0.7*bound : (substrate'=substrate+1) & (bound'=bound-1);
  [] product<N & bound>0 -> 0.4*bound : (product'=product+1) & (bound'=bound-1);
  [] product>0 -> 0.1*product : (product'=product-1);
endmodule
rewards "product" true : product; endrewards
"""

RELAY = """dtmc
// A bundle of N wires passes K stages of noisy gates. Each gate reads a wire drawn from the stage before.
const int N; const int K;
module relay
  stage : [0..K] init 0; done : [0..N] init 0; high : [0..N] init N; made : [0..N] init 0; wire : [0..2] init 2;
  [] stage<K & done<N & wire=2 -> high/(N-done) : (wire'=1) & (high'=max(high-1,0)) + 1-high/(N-done) : (wire'=0);
  [] wire<2 & done<N & made<N -> 0.98 : (made'=made+wire) & (done'=done+1) & (wire'=2)
                               + 0.02 : (made'=made+1-wire) & (done'=done+1) & (wire'=2);
  [] stage<K & done=N -> (stage'=stage+1) & (high'=made) & (made'=0) & (done'=0);
  [] stage=K -> true;
endmodule
"""


def exchange(pairs: int, bits: int, slots: int = 20) -> str:
    """Two parties reveal pairs of secrets by turns. Most of its 4 * `slots` variables never change."""
    last = pairs - 1
    lines = [
        f"dtmc module turns bit : [1..{bits}]; n : [0..{last}]; phase : [1..4]; party : [0..1];",
        "[to0] phase=1 & party=0 -> (party'=1);",
        f"[to1] phase=1 & party=1 & n<{last} -> (party'=0) & (n'=n+1);",
        f"[to1] phase=1 & party=1 & n={last} -> (party'=0) & (n'=0) & (phase'=2);",
    ]
    for party in (0, 1):
        turn = f"[to{party}] party={party} &"
        lines.append(f"{turn} phase>1 & phase<4 & n<{last} -> (n'=n+1);")
        lines.append(f"{turn} phase=2 & n={last} -> (n'=0) & (phase'=3);")
    lines += [
        f"[to0] party=0 & phase=3 & n={last} -> (n'=0) & (phase'=2) & (party'=1);",
        f"[to1] party=1 & phase=3 & n={last} & bit<{bits} -> (n'=0) & (phase'=2) & (party'=0) & (bit'=bit+1);",
        f"[to1] party=1 & phase=3 & n={last} & bit={bits} -> (phase'=4);",
        "[] phase=4 -> true; endmodule",
    ]
    for party, name in enumerate("ab"):
        halves = [(f"{name}{k}", f"{name}{k + slots}") for k in range(slots)]
        lines.append(f"module party{party} " + " ".join(f"{x} : [0..{bits}];" for pair in halves for x in pair))
        for k, (x, y) in enumerate(halves):
            lines.append(f"[to{party}] phase=1 & n={k} -> 0.5 : ({x}'={bits}) + 0.5 : ({y}'={bits});")
            lines += [f"[to{party}] phase={p} & n={k} -> ({z}'=min({z}+1,{bits}));" for p, z in ((2, x), (3, y))]
        knows = " | ".join(f"({x}={bits} & {y}={bits})" for x, y in halves)
        lines.append(f'endmodule label "knows_{name}" = {knows};')
    return "\n".join(lines)


FILES = {"herman.15": herman(15), "reactions": REACTIONS, "relay": RELAY, "exchange": exchange(5, 8)}
