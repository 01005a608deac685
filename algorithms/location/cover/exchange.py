"""Good layouts for a master, by adding, dropping and exchanging one site at a time."""

import numpy as np

from voltway.algorithms.location.cover.master import Master
from voltway.algorithms.solvers.program import FEASIBILITY, Program
from voltway.instances.base import Flags, Floats


class Exchange:
    """It heeds the rows that hold only sites and plugs, with the fewest plugs at each station.

    Breaking those by less comes first, then serving the required groups, and then the objective.
    """

    def __init__(self, master: Master, program: Program) -> None:
        self._master, self._service, model = master, master.pool.service, master.model
        sites, decisions = len(master.sites), len(model.decisions)
        is_ours = abs(program.matrix[:, decisions:]).sum(axis=1) == 0
        rows, closed = program.matrix[is_ours][:, :decisions], model.values(())
        by_site, cost = rows[:, :sites].tolil(), program.cost[:sites].copy()
        if model.plugs:
            stations, plugs = (
                np.searchsorted(master.sites, list(model.plugs)),
                slice(sites, decisions),
            )
            first = np.maximum(1, program.lower[plugs] - closed[plugs])
            by_site[:, stations] += rows[:, plugs].multiply(first)
            cost[stations] += program.cost[plugs] * first
        by_site = by_site.tocsr()
        low, high = (end[is_ours] - rows @ closed for end in (program.row_lower, program.row_upper))
        binds = (by_site.minimum(0).sum(axis=1) < low) | (by_site.maximum(0).sum(axis=1) > high)
        scale = np.maximum(abs(by_site[binds]).sum(axis=1), 1)
        # One more site, which stands for none, makes adding and dropping into exchanges.
        self._rows = np.column_stack([by_site[binds].toarray(), np.zeros(binds.sum())])
        self._low, self._high, self._scale = low[binds, None], high[binds, None], scale[:, None]
        self._cost = np.append(cost, 0.0)
        self._forced = program.lower[:sites] > 0.5
        self._barred = np.append(program.upper[:sites] < 0.5, False)
        penalty = 1 + np.abs(cost).sum() + master.weight.sum()
        self._weight = master.weight + 2 * penalty * master.required
        self._noise = 1e-12 * (self._weight.sum() + np.abs(cost).sum())

    def rounded(self, x: Floats) -> Flags:
        """The sites in the order of an LP's solution, each unless it breaks a row by more."""
        built, x = self._forced.copy(), x[: len(self._forced)]
        for site in np.argsort(-x, kind="stable")[: np.count_nonzero(x > FEASIBILITY)]:
            broken = self._broken(built)
            built[site] |= broken[site] <= broken[-1]
        return built

    def improved(self, start: Flags) -> Flags:
        """A run that must stop still adds sites, so that it has a layout."""
        built, run = start | self._forced, self._master.model.run
        while True:
            while self._move(built, None):
                pass
            moved = False
            for out in np.flatnonzero(built & ~self._forced).tolist():
                if run.stop_reason:
                    return built
                moved |= self._move(built, out)
            if not moved:
                return built

    def _move(self, built: Flags, out: int | None) -> bool:
        """Put the best site, or none, in the place of one, or of none. Say whether that gained."""
        now, sites = -1 if out is None else out, self._master.sites
        if out is not None:
            built[out] = False
        gain = self._service.gains(tuple(sites[built].tolist()), self._weight)[1]
        loss, broken = self._cost - np.append(gain[sites], 0.0), self._broken(built)
        broken[self._barred | np.append(built, False)] = np.inf
        loss[now] -= self._noise
        best = int(np.lexsort((np.arange(len(loss)) != now % len(loss), loss, broken))[0])
        if best < len(built):
            built[best] = True
        return best != now % len(loss)

    def _broken(self, built: Flags) -> Floats:
        """By site, how far the rows are broken once it is built too."""
        rows = self._rows[:, :-1][:, built].sum(axis=1, keepdims=True) + self._rows
        excess = np.maximum(self._low - rows, rows - self._high)
        return np.asarray((excess * (excess > FEASIBILITY) / self._scale).sum(axis=0).round(12))
