"""Searches of a chain's graph. None needs the transpose, and none calls another, so Python can run them as they are."""

from markov.jit import bare_kernel
from markov.solve.rounding import Array

OPEN, FOUND, BLOCKED, PENDING = range(4)  # the status of a state


@bare_kernel
def spread(pointers: Array, targets: Array, found: Array, stack: Array) -> None:
    """Mark all that the marked states lead to. In breadth-first order this reads the edges in sequence."""
    for front in range(len(found)):
        if not found[front]:
            continue
        stack[0], depth = front, 1
        while depth:
            depth -= 1
            i = stack[depth]
            for p in range(pointers[i], pointers[i + 1]):
                j = targets[p]
                if j < front and not found[j]:
                    stack[depth] = j
                    depth += 1
                found[j] = True


@bare_kernel
def sweep(pointers: Array, targets: Array, status: Array, downwards: bool) -> int:
    """Open states with an edge to a found one are found. Returns how many stay open."""
    size, remaining = len(status), 0
    for k in range(size):
        i = size - 1 - k if downwards else k
        if status[i] == OPEN:
            bits = 0
            for p in range(pointers[i], pointers[i + 1]):
                bits |= status[targets[p]]
            status[i] = bits & FOUND
            remaining += not bits & FOUND
    return remaining


@bare_kernel
def components(pointers: Array, targets: Array, status: Array, largest: int, work: tuple[Array, Array, Array]) -> int:
    """Tarjan's search of the open states. Those that lead to a found state are found, and the others blocked.

    The blocked ones are listed in `order`, a strongly connected component at a time and each after all that it leads
    to, and get its number in `labels`. Returns how many there are, or -1 on meeting a component above `largest`.
    """
    order, labels, path = work  # the stack grows down from the end of `order`; on it, a label is the lowest link
    size = len(status)
    done = count = 0
    for root in range(size - 1, -1, -1):
        if status[root] != OPEN:
            continue
        i, p, depth, top = root, int(pointers[root + 1]), 0, size - 1
        order[top], labels[i], status[i] = i, top, PENDING
        while True:
            link, first, j, seen = int(labels[i]), int(pointers[i]), 0, BLOCKED
            while p > first:
                j = int(targets[p - 1])
                seen = int(status[j])
                if seen <= FOUND:
                    break
                if seen == PENDING:
                    link = max(link, int(labels[j]))
                p -= 1
            labels[i] = link
            if seen == OPEN:
                path[depth, 0], path[depth, 1] = i, p
                i, p, depth, top = j, int(pointers[j + 1]), depth + 1, top - 1
                order[top], labels[i], status[i] = i, top, PENDING
                continue
            if seen == FOUND:  # every state on the stack leads here
                for k in range(top, size):
                    status[order[k]] = FOUND
                break
            if link - top >= largest:
                return -1
            if order[link] == i:
                for k in range(top, link + 1):
                    member = order[k]
                    order[done], labels[member], status[member] = member, count, BLOCKED
                    done += 1
                top, count = link + 1, count + 1
            if not depth:
                break
            depth -= 1
            i, p = int(path[depth, 0]), int(path[depth, 1])
    return done


@bare_kernel
def mark_exits(pointers: Array, targets: Array, labels: Array, is_open: Array) -> None:
    for i in range(len(labels)):
        for p in range(pointers[i], pointers[i + 1]):
            if labels[targets[p]] != labels[i]:
                is_open[labels[i]] = True
                break


@bare_kernel
def keep(pointers: Array, targets: Array, rates: Array, members: Array, places: Array, kept: tuple[Array, ...]) -> None:
    """Copy the edges among the members. `places` numbers them, and is negative elsewhere."""
    ends, own_targets, own_rates = kept
    count = 0
    for k in range(len(members)):
        for p in range(pointers[members[k]], pointers[members[k] + 1]):
            own_targets[count], own_rates[count] = places[targets[p]], rates[p]
            count += int(places[targets[p]] >= 0)
        ends[k + 1] = count


@bare_kernel
def add_into(
    pointers: Array, targets: Array, rates: Array, states: Array, mask: Array, sums: Array, counts: Array
) -> None:
    """For some states, the number of edges into a mask and the compensated sum of their rates."""
    for k in range(len(states)):
        total = carry = 0.0
        count = 0
        for p in range(pointers[states[k]], pointers[states[k] + 1]):
            if mask[targets[p]]:
                bigger = total + rates[p]
                carry += min(total, rates[p]) - (bigger - max(total, rates[p]))
                total, count = bigger, count + 1
        sums[k], counts[k] = total + carry, count
