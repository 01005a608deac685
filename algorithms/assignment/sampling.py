"""Loading by Monte Carlo, and the noise in its average."""

from collections import deque
from dataclasses import replace
from functools import cache

import numpy as np

from voltway.algorithms.assignment.flows import Flows
from voltway.algorithms.assignment.generation import PathGenerator
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.routes.drawing import Draws, fits_lanes
from voltway.algorithms.routes.finder import Search
from voltway.algorithms.routes.paths import Block
from voltway.algorithms.routes.perception import Perception, perceive
from voltway.algorithms.routes.trie import sum_paths
from voltway.instances.base import Flags, Floats, Indices, Offsets
from voltway.models.jit import kernel
from voltway.models.route_choice.base import SampledChoice

LEAST_LOADINGS = 8
_LEAST_FREEDOM = 7
# A prime, so that the stretches that draws read do not coincide when they wrap round.
_MOST_NUMBERS = 131_071
# On a smaller network, draws in lanes save less time than their kernel takes to compile.
_LEAST_LINKS = 50
# However few its trips, a group takes this share of `draws`, so that its path flows mean something.
_LEAST_SHARE = 0.1


class Sampler:
    """In each draw, every group takes the path that seems cheapest."""

    def __init__(self, generator: PathGenerator, options: EquilibriumOptions) -> None:
        self._generator = generator
        self._random, self._draws = np.random.default_rng(options.seed), options.draws or 1

    def search(self, flows: Flows) -> tuple[Flows, Floats]:
        """Add each draw's cheapest feasible paths. Also return the loading of all stored ones."""
        perceptions, searches = cache(lambda: self._perceptions(flows)), []
        for walks in (False, True):
            groups = flows.sets.walks == walks
            for search in self._generator.searches(flows, groups, 1, flows.load, walks=walks):
                position = flows.paths.groups.vehicle_class[search.groups.argmax()]
                drawn = self._in_lanes(flows, search, position) or perceptions()[position]
                searches.append(replace(search, perception=drawn))
        flows, hits = self._generator.add(flows, searches)
        return flows, _loading(flows, hits)

    def choose_stored(self, flows: Flows, classes: Flags) -> Floats:
        """The loading of some classes when they choose among the stored paths, with penalties."""
        paths, perceptions = flows.paths, self._perceptions(flows)
        cost, hits = flows.generalised_cost, np.zeros(len(paths))

        def count(b: Block) -> None:
            steps = b.trie.steps, b.trie.count, b.first_step, b.group_start
            for position in np.flatnonzero(classes):
                groups = np.flatnonzero(paths.groups.vehicle_class[b.groups] == position)
                drawn = perceptions[position], paths.tries.index(b.trie)
                _count(*steps, groups, *drawn, cost[b.paths], hits[b.paths])

        paths.each_block(count, passes=self._draws)
        return _loading(flows, hits)

    def _in_lanes(self, flows: Flows, search: Search, position: int) -> Draws | None:
        """Fresh draws for a class, if many of them can be searched at once."""
        network, groups, time = flows.network, flows.paths.groups, flows.costs.time
        fits = fits_lanes(network.fleet[position].graph, search.charge, search.cost - time)
        if search.walks or not fits or len(network.case.links) < _LEAST_LINKS:
            return None
        assert isinstance(network.choice, SampledChoice)
        # For the same work, the noise in the link flows is least if draws go where the trips are.
        load = groups.demand * network.pce[groups.vehicle_class]
        wanted = self._draws * np.maximum(load / load.mean(), _LEAST_SHARE) * search.groups
        spread = network.choice[position].spread(time)
        return Draws.of(self._random, spread, time, groups.destination, wanted)

    def _perceptions(self, flows: Flows) -> list[Perception]:
        """Fresh random numbers, as each class scales them."""
        case, choice, time = flows.network.case, flows.network.choice, flows.costs.time
        assert isinstance(choice, SampledChoice)
        read = len(case.nodes) * (self._draws + 1) // 2 * len(time)
        normal = self._random.standard_normal(min(read, _MOST_NUMBERS) + len(time))
        return [
            Perception(self._draws, normal, choice[position].spread(time), time)
            for position in range(len(case.classes))
        ]


def _loading(flows: Flows, hits: Floats) -> Floats:
    """A group for which no draw found a path keeps its flows."""
    found = flows.paths.by_group.total(hits)[flows.paths.group]
    return np.where(found > 0, flows.paths.demand * hits / np.maximum(found, 1), flows.flow)


@kernel
def _count(
    steps: Indices,
    count: int,
    paths: Indices,
    group_start: Offsets,
    groups: Offsets,
    perception: Perception,
    stream: int,
    cost: Floats,
    hits: Floats,
) -> None:
    error, nothing = np.empty(len(paths)), np.zeros(len(perception.time))
    link_error = np.empty_like(nothing)
    for draw in range(perception.draws):
        perceive(link_error, nothing, perception, stream, draw)
        sum_paths(steps, count, paths, link_error, error)
        for group in groups:
            best = group_start[group]
            for path in range(best + 1, group_start[group + 1]):
                if cost[path] + error[path] < cost[best] + error[best]:
                    best = path
            hits[best] += 1


class Noise:
    """The scatter of the link flows in the later half of the loadings."""

    def __init__(self, preload: Floats) -> None:
        self._preload = preload.sum()
        self._later: deque[Floats] = deque()
        self._count, self._sums = 0, np.zeros((2, len(preload)))

    def add(self, loaded: Floats) -> None:
        self._later.append(loaded)
        self._count += 1
        self._sums += loaded, loaded**2
        if len(self._later) > (self._count + 1) // 2:
            oldest = self._later.popleft()
            self._sums -= oldest, oldest**2

    def standard_error(self) -> Floats:
        size, (total, squares) = len(self._later), self._sums
        if size < 2:
            return np.full(len(total), np.nan)
        return np.sqrt(np.maximum(0, squares - total**2 / size) / (size - 1) / size)

    @property
    def is_known(self) -> bool:
        """Whether the scatter has enough degrees of freedom. A few loadings may agree by chance.

        Each loading but one gives as many as there are ways in which the flows vary markedly.
        """
        if self._count < LEAST_LOADINGS or len(self._later) > _LEAST_FREEDOM:
            return self._count >= LEAST_LOADINGS
        scatter = np.array(self._later) - np.mean(self._later, axis=0)
        sizes = np.linalg.svd(scatter, compute_uv=False)
        ways = np.count_nonzero(sizes >= sizes[0] / 10)
        return bool((len(scatter) - 1) * ways >= _LEAST_FREEDOM)

    def gap(self, link_flow: Floats, fresh: Floats) -> float:
        """The larger of the noise, and the distance to a fresh loading beyond that noise."""
        error = self.standard_error()
        unexplained = np.abs(fresh - link_flow) - 3 * error * np.sqrt(len(self._later) + 1)
        driven = link_flow.sum() - self._preload
        return float(np.maximum(error.sum(), np.maximum(0, unexplained).sum()) / driven)
