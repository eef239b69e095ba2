"""Textbook theorems. Each function gives a model, its true formula, and the options of `prove`."""

from math import prod

from markov import CTMC, DTMC, binomial, exp, factorial, load, minimum, span, sqrt, where

THEOREMS = {}


def theorem(function):
    THEOREMS[function.__name__] = function
    return function


def rates(m, **defaults):
    return [m.parameter(name, value) for name, value in defaults.items()]


@theorem
def birth_death():
    m = CTMC("birth_death")
    K, birth, death = m.parameter("K", 3), m.function("birth", [1, 3, 2]), m.function("death", lambda n: n + 1)
    n = m.integer("n", 0, K)
    m.rule("up", rate=birth(n), when=n < K, then=n.add(1))
    m.rule("down", rate=death(n), when=n > 0, then=n.add(-1))
    return m, span(1, n).product(lambda k: birth(k - 1) / death(k)), {"balance": "detailed"}


@theorem
def power_speed():
    m = CTMC("power_speed")
    K, lam, alpha = rates(m, K=3, lam="3/2", alpha="1/2")
    n = m.integer("n", 0, K)
    m.rule("up", rate=lam, when=n < K, then=n.add(1))
    m.rule("down", rate=n**alpha, when=n > 0, then=n.add(-1))
    return m, span(1, n).product(lambda k: lam / k**alpha), {}


@theorem
def power_of_factorial():
    m, _, _ = power_speed()
    return m, m["lam"] ** m["n"] / factorial(m["n"]) ** m["alpha"], {}


@theorem
def root_two():
    m = CTMC("root_two")
    n = m.integer("n", 0, K := m.parameter("K", 3))
    m.rule("up", rate=2, when=n < K, then=n.add(1))
    m.rule("down", rate=sqrt(2), when=n > 0, then=n.add(-1))
    return m, sqrt(2) ** n, {}


@theorem
def mm1():
    m = CTMC("mm1")
    (lam, mu), n = rates(m, lam="1/2", mu="4/3"), m.level("n")
    m.rule("up", rate=lam, then=n.add(1))
    m.rule("down", rate=mu, when=n > 0, then=n.add(-1))
    return m, (1 - lam / mu) * (lam / mu) ** n, {}


@theorem
def mm_infinity():
    m = CTMC("mm_infinity")
    (lam, mu), n = rates(m, lam="5/2", mu="4/3"), m.level("n")
    m.rule("up", rate=lam, then=n.add(1))
    m.rule("down", rate=mu * n, then=n.add(-1))
    return m, exp(-lam / mu) * (lam / mu) ** n / factorial(n), {}


@theorem
def erlang_a():
    m = CTMC("erlang_a")
    (c, lam, mu, theta), n = rates(m, c=2, lam="5/2", mu="4/3", theta="1/3"), m.level("n")
    m.rule("up", rate=lam, then=n.add(1))
    m.rule("serve", rate=mu * minimum(n, c), then=n.add(-1))
    m.rule("abandon", rate=theta * (n - c), when=n > c, then=n.add(-1))
    return m, span(1, n).product(lambda k: lam / (mu * minimum(k, c) + theta * (k - minimum(k, c)))), {}


@theorem
def normalised_mm1k():
    m = CTMC("normalised_mm1k")
    K, lam, mu = rates(m, K=3, lam="1/2", mu="4/3")
    n, rho = m.integer("n", 0, K), lam / mu
    m.rule("up", rate=lam, when=n < K, then=n.add(1))
    m.rule("down", rate=mu, when=n > 0, then=n.add(-1))
    return m, (1 - rho) * rho**n / (1 - rho ** (K + 1)), {"normalised": True}


@theorem
def ehrenfest():
    m = DTMC("ehrenfest")
    n = m.integer("n", 0, N := m.parameter("N", 4))
    m.rule("in", prob=(N - n) / N, then=n.add(1))
    m.rule("out", prob=n / N, then=n.add(-1))
    return m, binomial(N, n), {}


@theorem
def engset_by_factors():
    m = load("engset")
    n, sources, offered = m["jobs"], m["sources"], m["think_rate"] / m["service_rate"]
    return m, offered**n * span(1, n).product(lambda k: sources + 1 - k) / factorial(n), {}


@theorem
def bernoulli_laplace():
    m = DTMC("bernoulli_laplace", stay=True)
    n = m.integer("n", 0, N := m.parameter("N", 4))
    m.rule("in", prob=((N - n) / N) ** 2, then=n.add(1))
    m.rule("out", prob=(n / N) ** 2, then=n.add(-1))
    return m, binomial(N, n) ** 2, {}


@theorem
def catastrophes():
    m = CTMC("catastrophes")
    K, lam, nu = rates(m, K=3, lam="3/2", nu="1/3")
    n, z = m.integer("n", 0, K), lam / (lam + nu)
    m.rule("up", rate=lam, when=n < K, then=n.add(1))
    m.rule("clear", rate=nu, when=n > 0, then=n.set(0))
    return m, z**n * where(n == K, (lam + nu) / nu, 1), {}


@theorem
def n_policy():
    m = CTMC("n_policy")
    N, lam, mu = rates(m, N=3, lam="1/2", mu="4/3")
    n, on, rho = m.level("n"), m.boolean("on"), lam / mu
    m.rule("arrive", rate=lam, then=[n.add(1), on.set(True).when(n + 1 >= N)])
    m.rule("serve", rate=mu, when=on, then=[n.add(-1), on.set(False).when(n == 1)])
    return m, where(on, span(1, minimum(n, N)).sum(lambda k: rho ** (n - k + 1)), 1), {}


@theorem
def negative_customers():
    m = CTMC("negative_customers")
    lam, mu1, mu2, kill, q = rates(m, lam=1, mu1=2, mu2=3, kill="1/2", q="1/7")
    a, b = m.level("a"), m.level("b")
    m.rule("arrive", rate=lam, then=a.add(1))
    m.rule("pass", rate=mu1 * (1 - kill), when=a > 0, then=[a.add(-1), b.add(1)])
    m.rule("signal", rate=mu1 * kill, when=a > 0, then=[a.add(-1), b.add(-1).when(b > 0)])
    m.rule("leave", rate=mu2, when=b > 0, then=b.add(-1))
    return m, (lam / mu1) ** a * q**b, {"assuming": q * (mu2 + lam * kill) == lam * (1 - kill)}


@theorem
def closed_cycle():
    m = CTMC("closed_cycle")
    N, mu = m.parameter("N", 2), [m.parameter(f"mu{i}", f"{i + 3}/2") for i in range(5)]
    n = [m.integer(f"n{i}", 0, N, start=N if i == 0 else 0) for i in range(5)]
    for i in range(5):
        m.rule("move", rate=mu[i], when=n[i] > 0, then=[n[i].add(-1), n[(i + 1) % 5].add(1)])
    return m, prod(mu[i] ** -n[i] for i in range(5)), {}


@theorem
def whittle():
    m = CTMC("whittle")
    K, lam, nu = rates(m, K=3, lam="3/2", nu="1/3")
    phi, a, b = m.function("phi", lambda a, b: 1 + a + 2 * b * b), m.integer("a", 0, K), m.integer("b", 0, K)
    m.constraint(a + b <= K)
    m.rule("arrive", rate=lam, then=a.add(1))
    m.rule("pass", rate=phi(a - 1, b) / phi(a, b), when=a > 0, then=[a.add(-1), b.add(1)])
    m.rule("leave", rate=nu * phi(a, b - 1) / phi(a, b), when=b > 0, then=b.add(-1))
    return m, phi(a, b) * lam ** (a + b) / nu**b, {}


@theorem
def exclusion():
    m = CTMC("exclusion")
    sites, right, left = rates(m, sites=4, right="3/2", left="1/3")
    at = m.array("at", sites, (0, 1), start={0: 1, 1: 1})
    i = span(0, sites - 2).index()
    m.rule("right", rate=right, when=(at[i] == 1) & (at[i + 1] == 0), then=[at[i].set(0), at[i + 1].set(1)])
    m.rule("left", rate=left, when=(at[i] == 0) & (at[i + 1] == 1), then=[at[i].set(1), at[i + 1].set(0)])
    return m, (right / left) ** span(0, sites - 1).sum(lambda j: j * at[j]), {}


@theorem
def ring_exclusion():
    m = CTMC("ring_exclusion")
    sites, p = rates(m, sites=4, p="3/2")
    at = m.array("at", sites, (0, 1), start={0: 1, 1: 1})
    i = at.index()
    ahead = at[(i + 1) % sites]
    m.rule("hop", rate=p, when=(at[i] == 1) & (ahead == 0), then=[at[i].set(0), ahead.set(1)])
    return m, 1, {}


@theorem
def glauber():
    m = CTMC("glauber")
    sites, x = rates(m, sites=4, x="3/2")
    m.invariant(sites >= 3)
    up = m.array("up", sites, bool)
    i = up.index()
    agree = where(up[i] == up[(i + 1) % sites], 1, 0) + where(up[i] == up[(i - 1) % sites], 1, 0)
    m.rule("flip", rate=x ** (1 - agree), then=up[i].set(~up[i]))
    return m, x ** span(0, sites - 1).count(lambda j: up[j] == up[(j + 1) % sites]), {}


@theorem
def rotation():
    m = CTMC("rotation")
    K, lam, mu, nu = rates(m, K=2, lam="3/2", mu="4/3", nu="1/5")
    n = m.array("n", 3, (0, K))
    i = n.index()
    m.rule("arrive", rate=lam, when=n[i] < K, then=n[i].add(1))
    m.rule("leave", rate=mu, when=n[i] > 0, then=n[i].add(-1))
    m.rule("turn", rate=nu, then=n.set(lambda k: n[(k + 1) % 3]))
    return m, (lam / mu) ** n.sum(), {}


@theorem
def grid():
    m = CTMC("grid")
    K, rows, columns, lam, mu = rates(m, K=2, rows=2, columns=2, lam="3/2", mu="4/3")
    n = m.array("n", (rows, columns), (0, K))
    cell = n[span(0, rows - 1).index("r")][span(0, columns - 1).index("c")]
    m.rule("arrive", rate=lam, when=cell < K, then=cell.add(1))
    m.rule("leave", rate=mu * cell, then=cell.add(-1))
    return m, n.product(lambda row: row.product(lambda k: (lam / mu) ** k / factorial(k))), {}


@theorem
def knapsack():
    m = CTMC("knapsack")
    C, size, lam, mu = rates(m, C=4, size=[1, 2], lam=["1/2", "3/2"], mu=["4/3", "1/5"])
    n = m.array("n", size.length, (0, C))
    i, kinds = n.index(), span(0, size.length - 1)
    m.invariant((lam.length == size.length) & (mu.length == size.length))
    m.rule("call", rate=lam[i], when=kinds.sum(lambda k: size[k] * n[k]) + size[i] <= C, then=n[i].add(1))
    m.rule("end", rate=mu[i] * n[i], then=n[i].add(-1))
    return m, kinds.product(lambda k: (lam[k] / mu[k]) ** n[k] / factorial(n[k])), {}


@theorem
def generalised_engset():
    m = CTMC("generalised_engset")
    c, lam, mu = rates(m, c=2, lam=["1/2", "3/2", "1/3"], mu=["4/3", "1/5", "1/2"])
    busy = m.array("busy", lam.length, bool)
    i = busy.index()
    m.rule("call", rate=lam[i], when=~busy[i] & (busy.count() < c), then=busy[i].set(True))
    m.rule("end", rate=mu[i], when=busy[i], then=busy[i].set(False))
    return m, span(0, lam.length - 1).product(lambda k: where(busy[k], lam[k] / mu[k], 1)), {"balance": "detailed"}


@theorem
def erlang_loss_with_phases():
    m = CTMC("erlang_loss_with_phases")
    (c, lam, mu), a = rates(m, c=2, lam="3/2", mu="4/3"), m.pmf("a", {1: "1/3", 2: "2/3"})
    n = m.array("n", a.largest, (0, c))
    i = n.index()
    m.rule("call", rate=lam, when=n.sum() < c, then=n[a.draw() - 1].add(1))
    m.rule("phase", rate=mu * n[i], then=[n[i].add(-1), n[i - 1].add(1).when(i > 0)])
    return m, span(0, a.largest - 1).product(lambda k: (lam * a.tail(k + 1) / mu) ** n[k] / factorial(n[k])), {}


@theorem
def tandem_of_levels():
    m = CTMC("tandem_of_levels")
    lam, mu = rates(m, lam="1/2", mu=["4/3", "5/2"])
    n = m.array("n", mu.length, (0, None))
    i = n.index()
    m.rule("arrive", rate=lam, then=n[0].add(1))
    m.rule("serve", rate=mu[i], when=n[i] > 0, then=[n[i].add(-1), n[i + 1].add(1).when(i + 1 < n.length)])
    return m, span(0, mu.length - 1).product(lambda k: (lam / mu[k]) ** n[k]), {}


@theorem
def inclusion():
    m = CTMC("inclusion")
    sites, N, d = rates(m, sites=3, N=3, d="1/2")
    at = m.array("at", sites, (0, N), start={0: N})
    i, j = at.index("i"), at.index("j")
    m.rule("jump", rate=at[i] * (d + at[j]), when=i != j, then=[at[i].add(-1), at[j].add(1)])
    return m, at.product(lambda n: span(1, n).product(lambda k: (d + k - 1) / k)), {}


def _classes(name):
    m = CTMC(name)
    K, lam = rates(m, K=3, lam=["1/2", "3/2"])
    q = m.sequence("q", K, c=(0, lam.length - 1))
    return m, K, lam, q, lam.index("c")


@theorem
def multiclass_fcfs():
    m, K, lam, q, c = _classes("multiclass_fcfs")
    speed = m.function("speed", [1, 2, 3, 5])
    m.rule("arrive", rate=lam[c], when=q.length < K, then=q.append(c=c))
    m.rule("serve", rate=speed(q.length), when=q.length > 0, then=q.pop(0))
    return m, q.product(lambda job: lam[job.c] / speed(job.position + 1)), {}


@theorem
def multiclass_servers():
    m, K, lam, q, c = _classes("multiclass_servers")
    (servers, mu), i = rates(m, servers=2, mu="4/3"), q.index()
    m.rule("arrive", rate=lam[c], when=q.length < K, then=q.append(c=c))
    m.rule("serve", rate=mu, when=i < servers, then=q.pop(i))
    return m, q.product(lambda job: lam[job.c] / (mu * minimum(job.position + 1, servers))), {}


@theorem
def multiclass_lcfs():
    m, K, lam, q, c = _classes("multiclass_lcfs")
    mu = m.parameter("mu", ["4/3", "1/5"])
    m.rule("arrive", rate=lam[c], when=q.length < K, then=q.append(c=c))
    m.rule("serve", rate=mu[q.last.c], when=q.length > 0, then=q.pop())
    return m, q.product(lambda job: lam[job.c] / mu[job.c]), {}


@theorem
def infinite_servers_in_order():
    m, K, lam, q, c = _classes("infinite_servers_in_order")
    mu, i = m.parameter("mu", ["4/3", "1/5"]), q.index()
    m.rule("arrive", rate=lam[c], when=q.length < K, then=q.append(c=c))
    m.rule("serve", rate=mu[q[i].c], then=q.pop(i))
    return m, q.product(lambda job: lam[job.c] / (job.before.sum(lambda e: mu[e.c]) + mu[job.c])), {}


@theorem
def random_places():
    m, K, lam, q, c = _classes("random_places")
    mu, i, place = m.parameter("mu", "4/3"), q.index(), span(0, q.length).index("place")
    m.rule("arrive", rate=lam[c] / (q.length + 1), when=q.length < K, then=q.insert(place, c=c))
    m.rule("serve", rate=mu * 2 * (i + 1) / (q.length * (q.length + 1)), then=q.pop(i))
    return m, q.product(lambda job: lam[job.c] / mu), {}


@theorem
def order_independent():
    m, K, lam, q, c = _classes("order_independent")
    size, speed, i = m.parameter("size", [1, 2]), m.function("speed", lambda n: n + 1), q.index()

    def total(count):
        return where(count > 0, speed(q[:count].sum(lambda e: size[e.c])), 0)

    m.rule("arrive", rate=lam[c], when=q.length < K, then=q.append(c=c))
    m.rule("serve", rate=total(i + 1) - total(i), then=q.pop(i))
    return m, q.product(lambda job: lam[job.c] / total(job.position + 1)), {}


@theorem
def repair_in_order():
    m = CTMC("repair_in_order")
    lam, mu = rates(m, lam=["1/2", "3/2", "1/3"], mu="4/3")
    q, s = m.sequence("q", lam.length, machine=(0, lam.length - 1)), lam.index("s")
    m.rule("fail", rate=lam[s], when=q.all(lambda e: e.machine != s), then=q.append(machine=s))
    m.rule("mend", rate=mu, when=q.length > 0, then=q.pop(0))
    return m, q.product(lambda e: lam[e.machine] / mu), {}


@theorem
def line_of_queues():
    m = CTMC("line_of_queues")
    K, lam, mu = rates(m, K=2, lam=["1/2", "3/2"], mu=["4/3", "5/2"])
    q, c, j = m.sequences("q", mu.length, K, c=(0, lam.length - 1)), lam.index("c"), mu.index("j")
    last, nodes = mu.length - 1, span(0, mu.length - 1)
    m.rule("arrive", rate=lam[c], when=nodes.sum(lambda k: q[k].length) < K, then=q[0].append(c=c))
    m.rule("move", rate=mu[j], when=(j < last) & (q[j].length > 0), then=[q[j].pop(0), q[j + 1].append(c=q[j].first.c)])
    m.rule("leave", rate=mu[last], when=q[last].length > 0, then=q[last].pop(0))
    return m, nodes.product(lambda k: q[k].product(lambda job: lam[job.c] / mu[k])), {}


@theorem
def two_stacks():
    m = CTMC("two_stacks")
    (K, lam, mu, nu), a = rates(m, K=2, lam="1/2", mu="4/3", nu="5/2"), m.pmf("a", {1: "1/3", 2: "2/3"})
    first, second = (m.sequence(name, K, r=(1, a.largest)) for name in ("first", "second"))
    m.rule("arrive", rate=lam, when=first.length + second.length < K, then=first.append(r=a.draw()))
    m.rule("move", rate=mu, when=first.last.r == 1, then=[first.pop(), second.append(r=a.draw())])
    m.rule("leave", rate=nu, when=second.last.r == 1, then=second.pop())
    for stack, rate in ((first, mu), (second, nu)):
        m.rule("phase", rate=rate, when=stack.last.r > 1, then=stack.last.r.add(-1))
    law = first.product(lambda e: lam * a.tail(e.r) / mu) * second.product(lambda e: lam * a.tail(e.r) / nu)
    return m, law, {"insensitive_to": "a"}
