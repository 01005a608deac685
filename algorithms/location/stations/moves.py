"""The plans that are one move of plugs away, or that have other sites and plugs to suit them."""

from collections.abc import Iterator

import numpy as np

from voltway.algorithms.location.lower_level import Evaluation
from voltway.algorithms.location.sites import Layout, layout_with
from voltway.algorithms.location.stations.sizing import Sizing


class PlugMoves:
    """Around one scored plan. Its loads say where a plug is needed most, and where least."""

    def __init__(self, sizing: Sizing, current: Evaluation, *, spends_all: bool) -> None:
        self._sizing, self._spends_all = sizing, spends_all
        self._load = sizing.load_of(current)
        self._units = np.bincount(np.array(current.layout, int), minlength=len(self._load))

    def on_sites(self, sites: Layout) -> Layout:
        """A station that moves takes its plugs along, and one that closes leaves its stops."""
        sizing, load, is_open = self._sizing, self._load.copy(), np.zeros(len(self._load), bool)
        is_open[list(sites)] = True
        units, was_open = self._units * is_open, self._units > 0
        new, gone = is_open & ~was_open, was_open & ~is_open
        like = gone if gone.any() else was_open
        if new.any():
            plugs = round(self._units[like].mean()) if like.any() else sizing.most[new]
            units[new] = np.clip(plugs, sizing.least[new], sizing.most[new])
            load[new] = np.maximum(load[new], load[like].mean() if like.any() else 0.0)
        elif load[is_open].any():
            load *= load.sum() / load[~gone].sum()
            units = np.maximum(units, sizing.units_for(sites, load))
        units = sizing.trimmed(units, load)
        return layout_with(sizing.filled(units, load) if self._spends_all else units)

    def __iter__(self) -> Iterator[Layout]:
        """All stations sized anew, and then one plug more, one less, or one moved."""
        sizing, units, load = self._sizing, self._units, self._load
        resized = sizing.units_for(np.flatnonzero(units), load)
        yield layout_with(sizing.filled(resized, load) if self._spends_all else resized)
        is_station = sizing.grows & (sizing.existing + units > 0)
        busiest = np.argsort(-sizing.use(units, load), kind="stable")
        takers = [site for site in busiest if is_station[site] and units[site] < sizing.most[site]]
        givers = [site for site in busiest[::-1] if units[site] > sizing.least[site]]
        moves = [
            (out_rank + in_rank, out, into)
            for out_rank, out in enumerate([None, *givers])
            for in_rank, into in enumerate([None, *takers])
            if out != into
        ]
        for _, out, into in sorted(moves, key=lambda move: move[0]):
            moved = units.copy()
            for site, by in ((out, -1), (into, 1)):
                if site is not None:
                    moved[site] += by
            yield layout_with(moved)
