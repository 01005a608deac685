"""The shortest path of a tree guide, which is the answer when one path is wanted and it is free."""

from voltway.algorithms.routes import trie
from voltway.algorithms.routes.graph import Driver, Graph
from voltway.algorithms.routes.guide import Guide
from voltway.algorithms.routes.jit import inline
from voltway.instances.base import Indices


@inline
def is_free(guide: Guide, graph: Graph, driver: Driver, origin: int) -> bool:
    """Whether the tree's path keeps within the charge, and costs no time for charging."""
    charge, node = driver.charge, origin
    used, drained = 0.0 if graph.node_has_charger[node] else charge.missing_at_start, 0.0
    while guide.labels[node].link >= 0:
        link = guide.labels[node].link
        drain, node = driver.drain[link], graph.head[link]
        if graph.link_has_charger[link]:
            if used + drain / 2 > charge.full:
                return False
            used = -drain / 2
        used, drained = used + drain, drained + drain
        if used > charge.full:
            return False
        if graph.node_has_charger[node]:
            used = 0.0
    left = 0.0 if graph.node_has_charger[node] else charge.left_at_end
    return bool(used + left <= charge.full and (drained <= charge.free or not charge.charge_time))


@inline
def store_branch(
    steps: Indices, count: int, guide: Guide, graph: Graph, origin: int, scratch: Indices
) -> tuple[int, int]:
    """Store the tree's path, as far as the first node whose own is stored already.

    The first row of `scratch` holds those nodes' steps, and is zero for a new tree.
    """
    node, size = origin, 0
    while guide.labels[node].link >= 0 and not scratch[0, node]:
        scratch[1, size], size = node, size + 1
        node = graph.head[guide.labels[node].link]
    step = scratch[0, node]
    for at in range(size - 1, -1, -1):
        node = scratch[1, at]
        step, count = trie.step_before(steps, count, step, guide.labels[node].link)
        scratch[0, node] = step
    return step, count
