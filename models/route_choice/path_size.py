"""Path-size logit: paths that overlap count as less than one alternative each."""

import numpy as np

from voltway.instances.base import Floats, Indices, Offsets
from voltway.models.jit import kernel
from voltway.models.route_choice.logit import Logit


class PathSizeLogit(Logit):
    path_attribute = "path_size"

    def measure(
        self, start: Offsets, link_start: Offsets, links: Indices, length: Floats
    ) -> Floats:
        """The share of each path's length that is its own, with shared links split evenly."""
        return _path_sizes(start, link_start, links, length)

    def correction(self, attribute: Floats) -> Floats:
        return np.asarray(-np.log(attribute) / self.theta)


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
