"""Path-size logit: paths that overlap count as less than one alternative each."""

import numpy as np

from voltway.algorithms.equilibrium.choice.logit import Logit
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.routes.jit import kernel
from voltway.algorithms.routes.store import Block
from voltway.algorithms.routes.trie import list_links
from voltway.instances.base import Floats, Indices, Offsets


class PathSizeLogit(Logit):
    def __init__(self) -> None:
        self._paths: Indices | None = None
        self._correction = np.zeros(0)

    def correction(self, traffic: Traffic) -> Floats:
        if self._paths is not traffic.store.first_step:
            theta = np.array([vehicles.theta for vehicles in traffic.case.classes])
            self._correction = -np.log(path_sizes(traffic)) / theta[traffic.path_class]
            self._paths = traffic.store.first_step
        return self._correction


def path_sizes(traffic: Traffic) -> Floats:
    """The share of each path's length that is its own, with shared links split evenly."""
    store, length = traffic.store, np.array(traffic.case.length, float)

    def of_block(block: Block) -> Floats:
        sizes, links = list_links(block.steps, store.first_step[block.paths])
        link_start = np.concatenate([[0], np.cumsum(sizes)])
        return _path_sizes(store.starts_in(block), link_start, links, length)

    return np.concatenate(store.each_block(of_block, passes=8))


@kernel
def _path_sizes(
    group_start: Offsets, link_start: Offsets, links: Indices, length: Floats
) -> Floats:
    size = np.empty(len(link_start) - 1)
    users, last_user = np.zeros(len(length)), np.full(len(length), -1)
    for group in range(len(group_start) - 1):
        first, end = group_start[group], group_start[group + 1]
        for path in range(first, end):
            for link in links[link_start[path] : link_start[path + 1]]:
                if last_user[link] != path:
                    users[link] = users[link] + 1 if last_user[link] >= first else 1
                    last_user[link] = path
        for path in range(first, end):
            own = whole = own_links = 0.0
            for link in links[link_start[path] : link_start[path + 1]]:
                own, whole = own + length[link] / users[link], whole + length[link]
                own_links += 1 / users[link]
            link_count = link_start[path + 1] - link_start[path]
            size[path] = own / whole if whole else own_links / link_count
    return size
