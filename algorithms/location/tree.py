"""The open boxes of branch and bound: how one is bounded and split, and when it is closed."""

import math
from heapq import heappop, heappush
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.archive import Archive
from voltway.algorithms.location.bounding.climb import climb
from voltway.algorithms.location.bounding.median import Room, knapsack
from voltway.algorithms.location.bounding.overload import Overload
from voltway.algorithms.location.boxes import Boxes
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.lower_level import Evaluation
from voltway.algorithms.location.relaxation import Box, Context, Rival, Split
from voltway.algorithms.location.sites import Layout, has_queues, units_of
from voltway.instances.base import Floats

PROOF = 1e-7
"""A bound must promise more than this share of the incumbent's value."""
_NEVER = Evaluation(())


class Node(NamedTuple):
    """A box, with what is known of its plans. Nodes are taken in the order of the first fields."""

    tier: int
    """`unserved`, rounded."""
    loss: float
    """The least objective, with the sign that makes less better."""
    lack_of_appeal: float
    number: int
    box: Box
    unserved: float
    """The fewest trips."""
    overloaded: bool = False
    """Whether each plan is, unless it leaves more trips unserved than the incumbent."""
    split: Split | None = None
    rival: Evaluation | None = _NEVER
    """The incumbent against which it was last bounded."""


class Tree:
    """Every feasible plan is in an open box, or is scored, or ranks below the incumbent."""

    def __init__(
        self, archive: Archive, model: LayoutModel, feasible: FeasibleLayouts, appeal: Floats
    ) -> None:
        """`appeal` is by site, and orders the boxes that the bounds cannot tell apart."""
        self._archive, self._feasible, self._boxes = archive, feasible, Boxes(model, feasible)
        lower, self._appeal = archive.lower, appeal[self._boxes.root.sites]
        self._bounds, self._sense = lower.bounds, lower.objective.sense
        context = Context(
            lower.options, lower.bounds, lower.run, self._boxes.room, self._traffic, model
        )
        if archive.own_objective:
            self.relaxation, why = None, "the objective that `extend` sets has no relaxation"
        else:
            self.relaxation = lower.objective.relaxation(context)
            why = "" if self.relaxation else lower.objective.why_no_relaxation(context)
        self.why_no_bound = why or "the run ended before the relaxation gave one"
        self.settles_ties = self.relaxation is not None and self.relaxation.settles_ties
        can_tell = lower.needs_equilibrium and lower.options.extend is None
        self._overload = Overload(lower.driven) if can_tell and has_queues(lower.driven) else None
        self._open, self._numbers, self._learnt = list[Node](), count(), 0
        self._root_loss, self._root_rival = -math.inf, _NEVER
        self.root_plan: Layout | None = None
        """The plan that the relaxation of the first box suggests."""
        self._unsure_loss = math.inf
        """The least bound of the plans that were closed on a score that may be wrong."""
        self._root = self._boxes.tightened(self._boxes.root) or self._boxes.root
        self._add(self._root, 0.0, -math.inf)
        in_the_root = math.prod((self._root.most - self._root.least + 1).tolist())
        self.most_plans = min(feasible.count, in_the_root)

    def __len__(self) -> int:
        return len(self._open)

    @property
    def is_undecided(self) -> bool:
        return bool(self._feasible.undecided)

    def pop(self, *, ties: bool) -> Node | None:
        """The first node that may win. Without `ties`, those that may only tie stay open."""
        tied: list[Node] = []
        while self._open:
            node = heappop(self._open)
            if self.may_win(node) or (ties and self._may_tie(node)):
                self.put_back(*tied)
                return node
            tied += [node] if self._may_tie(node) else []
        self.put_back(*tied)
        return None

    def pop_plan(self) -> Node | None:
        """The first node, if it is a plan that waits for its score."""
        while self._open and self._open[0].box.is_one_plan and self.may_win(self._open[0]):
            if self.is_bounded(node := heappop(self._open)):
                return node
            self.bound(node)
            if self._archive.stop_reason:
                break
        return None

    def put_back(self, *nodes: Node) -> None:
        for node in nodes:
            heappush(self._open, node)

    def close(self, node: Node, found: Evaluation) -> None:
        is_inexact = found.failure and math.isfinite(found.unserved)
        if found.doubt or is_inexact or self._archive.lower.is_sampled:
            self._unsure_loss = min(self._unsure_loss, node.loss)

    def is_bounded(self, node: Node) -> bool:
        return node.rival is self._archive.incumbent

    def bound(self, node: Node) -> Layout | None:
        """Put the node back with its own bounds. Return a feasible plan that is worth a score."""
        box, best, undecided = node.box, self._archive.incumbent, self._feasible.undecided
        if box.is_one_plan and not self._feasible.admits(box.smallest):
            if self._feasible.undecided > undecided:
                self._unsure_loss = min(self._unsure_loss, node.loss)
            return None
        if self._archive.lower.needs_equilibrium and node.rival is _NEVER:
            unserved, site = self._bounds.unserved_among(
                box.sites, box.least > 0, box.most > 0, self._boxes.room(box), self.rival.unserved
            )
            unserved = max(unserved, node.unserved)
            split = None if site is None else Split(site)
            node = node._replace(tier=self._tier(unserved), unserved=unserved, split=split)
        if self._overload and self._overload.is_certain(box, self.rival.unserved):
            if self._archive.lower.max_wait is not None:
                return None
            node = node._replace(overloaded=True)
        plan = None
        if self.relaxation and best is not None and (self.may_win(node) or self._may_tie(node)):
            loss, split, plan = self._relax(box)
            node = node._replace(loss=max(loss, node.loss), split=split or node.split)
        if self.may_win(node) or self._may_tie(node):
            self.put_back(node._replace(rival=best))
        if box.is_one_plan and node.unserved + self._bounds.slack < self.rival.unserved < math.inf:
            plan = box.smallest if self.may_win(node) else None
        if plan is None or plan in self._archive.evaluations or not self._feasible.admits(plan):
            return None
        is_hopeless = self._bounds.unserved(plan) > self.rival.unserved + self._bounds.slack
        return None if is_hopeless and self._archive.lower.needs_equilibrium else plan

    def branch(self, node: Node) -> None:
        """First the sites are settled, and then their units."""
        box, split = node.box, node.split
        undecided = np.flatnonzero((box.least == 0) & (box.most > 0))
        if self._archive.lower.needs_equilibrium and _affords_one(self._boxes.room(box), undecided):
            return self._branch_on_the_last_site(node, undecided)
        if split is None or not box.is_parted_by(split):
            if len(undecided):
                split = Split(int(box.sites[undecided[self._appeal[undecided].argmax()]]))
            else:
                at = (box.most - box.least).argmax()
                split = Split(int(box.sites[at]), int(box.least[at] + box.most[at]) // 2)
        for half in box.halves(split):
            self._add(half, node.unserved, node.loss)
        return None

    def _branch_on_the_last_site(self, node: Node, undecided: np.ndarray) -> None:
        """Each site that leaves the fewest trips unserved gets a box, and the rest share one."""
        box = node.box
        unserved = self._bounds.unserved_with_one_more(box.smallest)[box.sites[undecided]]
        is_best = unserved <= unserved.min() + self._bounds.slack
        for at in undecided[is_best]:
            only = box.halves(Split(int(box.sites[at])))[0]
            self._add(only, max(node.unserved, unserved.min()), node.loss)
        most = box.most.copy()
        most[undecided[is_best]] = 0
        rest = unserved[~is_best].min() if not is_best.all() else unserved.min()
        self._add(box._replace(most=most), max(node.unserved, rest), node.loss)

    def _add(self, loose: Box, unserved: float, loss: float) -> None:
        if unserved > self.rival.unserved + self._bounds.slack:
            return
        if (box := self._boxes.tightened(loose)) is not None:
            undecided = self._appeal * (box.least == 0) * (box.most > 0)
            appeal = self._appeal @ (box.least > 0)
            appeal += undecided @ knapsack(undecided, *self._boxes.room(box))
            number = -next(self._numbers)
            self.put_back(Node(self._tier(unserved), loss, -float(appeal), number, box, unserved))

    def may_win(self, node: Node) -> bool:
        best, rank, loss = (
            self._archive.incumbent,
            self._rank(node),
            max(node.loss, self._root_loss),
        )
        if best is None or rank < 0:
            return loss < math.inf
        return rank == 0 and loss < best.loss - PROOF * abs(best.loss)

    def is_worth_scoring(self, node: Node, gap: float | None) -> bool:
        """Whether it stands between the incumbent and a gap."""
        return not gap or self._rank(node) < 0 or self.gap(self._sense * node.loss) > gap

    def may_improve(self) -> bool:
        return any(map(self.may_win, self._open))

    def may_outrank(self) -> bool:
        """Whether a plan may be left that wins whatever its objective."""
        return any(self._rank(node) < 0 and node.loss < math.inf for node in self._open)

    def is_within(self, gap: float) -> bool:
        if self._open and self.may_win(first := self._open[0]):
            loss = max(first.loss, self._root_loss)
            if self.is_worth_scoring(first._replace(loss=loss), gap):
                return False
        bound = self.best_possible()
        return bound is not None and self.gap(bound) <= gap and not self.may_outrank()

    def best_possible(self, *, afresh: bool = False) -> float | None:
        """The best objective among the plans that rank no worse than the incumbent on unserved
        trips and overload."""
        best = self._archive.incumbent
        if best is None:
            return None
        before = self._root_rival
        is_stale = before is _NEVER or before.overloaded != best.overloaded
        is_stale |= before.unserved > best.unserved + self._bounds.slack
        if self.relaxation and (is_stale or (afresh and before is not best)):
            loss, _, plan = self._relax(self._root)
            self._root_loss, self._root_rival = max(self._root_loss, loss), best
            self.root_plan = plan if plan is not None and self._feasible.admits(plan) else None
        of_open = min((node.loss for node in self._open if self.may_win(node)), default=math.inf)
        loss = max(self._root_loss, min(of_open, self._unsure_loss))
        if best.unserved < math.inf and best.loss <= loss:
            return best.value
        return self._sense * loss if math.isfinite(loss) else None

    def gap(self, bound: float) -> float:
        assert self._archive.incumbent is not None
        value = self._archive.incumbent.value
        return abs(value - bound) / abs(value) if value else math.inf if bound else 0.0

    def _relax(self, box: Box) -> tuple[float, Split | None, Layout | None]:
        assert self.relaxation is not None
        self._learn()
        value, split, plan = self.relaxation.bound(box, self.rival)
        return self._sense * value, split, plan

    def improved(self, plan: Layout) -> Layout:
        """A plan near this one that the relaxation expects to score better, or else this one."""
        if not (self.relaxation and self.relaxation.finds_plans):
            return plan
        self._learn()
        estimate, sites, case = self.relaxation.estimate, self._root.sites, self._archive.lower.case

        def loss(layout: Layout) -> float:
            units = units_of(case, layout)[sites].astype(np.int32)
            return self._sense * estimate(Box(sites, units, units))

        return climb(plan, loss, self._archive, self._feasible)

    def _learn(self) -> None:
        assert self.relaxation is not None
        archive = self._archive
        for found in islice(archive.evaluations.values(), self._learnt, None):
            admitted, is_best = math.isfinite(found.unserved), found is archive.incumbent
            self.relaxation.learn(found.layout, admitted=admitted, is_incumbent=is_best)
        self._learnt = len(archive.evaluations)

    def _traffic(self, layout: Layout) -> Equilibrium:
        archive = self._archive
        is_best = archive.incumbent is not None and layout == archive.incumbent.layout
        return (is_best and archive.incumbent_equilibrium) or archive.lower.equilibrium(layout)

    @property
    def rival(self) -> Rival:
        best = self._archive.incumbent
        if best is None or math.isinf(best.unserved):
            return Rival()
        return Rival(best.unserved, best.overloaded, best.value)

    def _tier(self, unserved: float) -> int:
        return round(unserved / self._bounds.slack)

    def _rank(self, node: Node) -> int:
        """At best, -1 if it comes before the incumbent whatever its objective, and 1 if after."""
        rival = self.rival
        if abs(node.unserved - rival.unserved) > self._bounds.slack:
            return -1 if node.unserved < rival.unserved else 1
        return node.overloaded - rival.overloaded

    def _may_tie(self, node: Node) -> bool:
        best = self._archive.incumbent
        if best is None or not (self.settles_ties and self._rank(node) == 0):
            return False
        return node.loss < math.inf and node.loss <= best.loss + PROOF * abs(best.loss)


def _affords_one(room: Room, undecided: np.ndarray) -> bool:
    """Whether there is a choice among the sites, and no two of them fit."""
    if len(undecided) < 2 or not len(room.left):
        return False
    return bool((np.sort(room.weight[:, undecided])[:, :2].sum(axis=1) > room.left).any())
