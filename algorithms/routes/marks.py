"""Marks, which keep the label guide's walks out of cycles (the ng-route relaxation).

A label remembers the marked links that it has used, for as long as it stays among the nodes that
are told to remember them, and does not use them again.
"""

from voltway.algorithms.routes.graph import Graph
from voltway.algorithms.routes.guide import Guide
from voltway.algorithms.routes.jit import inline, inner

MAX_MARKS = 63


@inner
def forget_marks(guide: Guide) -> None:
    if guide.mark_count[0]:
        guide.link_marks[:] = 0
        guide.node_mark[:] = 0
        guide.own_mark[:] = 0
        guide.remembered[:] = 0
        guide.mark_count[0] = 0


@inline
def _new_mark(guide: Guide) -> int:
    """An unused bit, or 0 when there is none."""
    if guide.mark_count[0] == MAX_MARKS:
        return 0
    guide.mark_count[0] += 1
    return 1 << int(guide.mark_count[0] - 1)


@inner
def mark_node(guide: Guide, graph: Graph, node: int) -> int:
    """The mark that all links into the node carry."""
    if not guide.node_mark[node]:
        guide.node_mark[node] = _new_mark(guide)
        for at in range(graph.in_start[node], graph.in_start[node + 1]):
            guide.link_marks[graph.in_links[at]] |= guide.node_mark[node]
    return int(guide.node_mark[node])


@inline
def mark_link(guide: Guide, link: int) -> int:
    if not guide.own_mark[link]:
        guide.own_mark[link] = _new_mark(guide)
        guide.link_marks[link] |= guide.own_mark[link]
    return int(guide.own_mark[link])
