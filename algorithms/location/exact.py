"""Branch and bound over boxes of plans. It can be stopped at any time, and taken up again."""

import math
from collections.abc import Callable
from itertools import islice

from voltway.algorithms.location.archive import Archive, Termination
from voltway.algorithms.location.lower_level import Evaluation
from voltway.algorithms.location.search import budget
from voltway.algorithms.location.sites import Layout
from voltway.algorithms.location.tree import Node, Tree
from voltway.instances.errors import counted

_LARGEST_BATCH = 256
_BOXES_BETWEEN_REPORTS = 50
_MOST_SIFTED = 200_000
"""Up to this many plans, it is quick to find all that leave the fewest trips unserved."""
_STEPS_OF_A_PLAN = 20
"""About so many boxes can be bounded in the time of one equilibrium."""
_FIRST_SEARCH = 0.1
"""The share of its budget with which the search finds a first incumbent."""
_MOST_VISITED = 10_000_000
"""With more plans, the tree is unlikely to reach the good ones before a search does."""


class BranchAndBound:
    """Best first: by the fewest trips that a box can leave unserved, and then by its bound."""

    def __init__(self, archive: Archive, tree: Tree, gap: float | None) -> None:
        self._archive, self._tree, self._gap = archive, tree, gap
        self._budget = budget(archive.lower)
        self._tie_steps = self._budget // 5 if tree.settles_ties and not gap else 0
        """After a proof, so many more go to the plans that can only tie."""
        self._batch, self._steps, self._next_report = 1, 0, 0
        self._recorded: Evaluation | None = None
        self._climbed_from: Evaluation | None = None

    def explore(self, most_steps: float = math.inf, most_plans: float = math.inf) -> bool:
        """Return whether the run is over. If it is not, it has reached one of these limits."""
        archive, tree = self._archive, self._tree
        last_step, last_plan = self._steps + most_steps, len(archive.evaluations) + most_plans
        while self._steps < last_step and len(archive.evaluations) < last_plan:
            if archive.incumbent is not self._climbed_from:
                self._climbed_from = best = archive.incumbent
                self._try(best.layout if best and best.unserved < math.inf else None)
                continue
            node = self._take()
            if node is None:
                return True
            if not tree.is_bounded(node):
                self._try(tree.bound(node))
            elif node.box.is_one_plan:
                self._score(node)
            else:
                tree.branch(node)
        return False

    def solve_from(self, layout: Layout) -> Termination:
        self.start_from(layout)
        self.explore()
        return self.end()

    def solve_with(self, search: Callable[[float], Termination]) -> Termination:
        """A short search gives an incumbent. If the bounds then settle little, a full one does."""
        is_vast = self._tree.most_plans > _MOST_VISITED
        finds_plans = self._finds_plans and not is_vast
        if finds_plans:
            self.explore(_STEPS_OF_A_PLAN * self._budget, most_plans=1)
        if not finds_plans or self._tree.may_outrank() or self._archive.incumbent is None:
            search(_FIRST_SEARCH)
        if not self.explore(self._budget if is_vast else math.inf, most_plans=self._budget):
            search(1.0)
            self.explore()
        return self.end()

    def follow(self, search: Termination) -> Termination:
        """Finish the proof after a search, if that takes less work than the search did."""
        spent = len(self._archive.evaluations) + self._archive.trials
        self.report()
        if self._archive.stop_reason or self.is_close():
            return self.end(search)
        if self._leaves_few(spent // 2, 2 * spent) or self._gap:
            self.explore(_STEPS_OF_A_PLAN * spent, most_plans=spent)
        return self.end(search._replace(message=search.message or self._archive.stop_reason))

    def is_small(self) -> bool:
        """Whether no more plans need a score than a search would give one."""
        if (plans := self._tree.most_plans) <= self._budget:
            return True
        # Reach alone cannot tell which plans are left if some are not admitted, or if congestion
        # strands trips.
        lower = self._archive.lower
        if self._archive.is_reviewed or lower.max_wait is not None:
            return False
        if any(c.battery is not None and c.energy_per_time for c in lower.driven.classes):
            return False
        return plans <= _MOST_SIFTED and self._leaves_few(self._budget, 4 * plans)

    def _leaves_few(self, most_plans: int, most_steps: int) -> bool:
        """Branch without scoring, to see whether so few plans are left that can win.

        Before any is scored, they are those that can leave the fewest trips unserved.
        """
        tree, plans, last_step = self._tree, list[Node](), self._steps + most_steps
        self._archive.activity = "exact, counting the plans that are left"
        self.report()
        try:
            while len(plans) <= most_plans and self._steps < last_step:
                # The tree lacks the plans that are held here, so its bound and gap do not hold.
                self._steps += 1
                node = None if self._archive.stop_reason else tree.pop(ties=False)
                if node is None:
                    return not self._archive.run.stop_reason
                if plans and self._archive.incumbent is None and node.tier > plans[0].tier:
                    tree.put_back(node)
                    return True
                if not tree.is_bounded(node):
                    tree.bound(node)
                elif node.box.is_one_plan:
                    plans.append(node)
                else:
                    tree.branch(node)
            return False
        finally:
            tree.put_back(*plans)

    def start_from(self, layout: Layout) -> None:
        """Score a feasible plan, and bound the root."""
        self._archive.activity = "exact"
        self._enter(self._archive.best_of([layout]))
        self.report()

    def try_the_root(self) -> None:
        """Bound the first box, and score the plan that its relaxation suggests."""
        self.report()
        if self._finds_plans and not self._archive.must_stop:
            self._try(self._tree.root_plan)
            self.report()

    def needs_no_search(self) -> bool:
        return self.is_close() or (self._finds_plans and not self._tree.may_improve())

    @property
    def _finds_plans(self) -> bool:
        return self._tree.relaxation is not None and self._tree.relaxation.finds_plans

    def report(self) -> None:
        """Pass the bound on to the archive, which shows it and may stop a search by it."""
        self._archive.bound = self._tree.best_possible()
        self._next_report = self._steps + _BOXES_BETWEEN_REPORTS + len(self._tree) // 8
        self._archive.report()

    def end(self, otherwise: Termination | None = None) -> Termination:
        """What is known of the incumbent. `otherwise` is how a search ended."""
        archive, tree = self._archive, self._tree
        bound = tree.best_possible(afresh=tree.may_improve())
        doubt, is_exhausted = self._doubt(), not tree.may_improve()
        if is_exhausted and not (doubt or archive.lower.is_sampled):
            value = archive.incumbent.value if archive.incumbent else math.nan
            return Termination("exact", proven=True, gap=0.0, bound=value)
        if otherwise is not None:
            end = otherwise
        elif is_exhausted and archive.lower.is_sampled:
            note = "scores are random estimates, so the best of them is not proven the best."
            end = Termination("exact", doubt, notes=(f"{archive.lower.options.choice} {note}",))
        else:
            end = Termination("exact", "" if self.is_close() else archive.stop_reason or doubt)
        if bound is None:
            return end._replace(why_no_bound=tree.why_no_bound)
        if tree.may_outrank():
            note = (
                "a plan that leaves fewer trips unserved or overloads no station may exist. The "
                "bound holds for it too, but it would rank first whatever its objective."
            )
            end = end._replace(notes=(*end.notes, note))
        return end._replace(bound=bound, gap=tree.gap(bound))

    def _take(self) -> Node | None:
        """The best open node, unless the run is over."""
        archive, tree = self._archive, self._tree
        if self._steps >= self._next_report:
            archive.activity = f"exact, {len(tree):,} boxes open"
            self.report()
        self._steps += 1
        if archive.stop_reason or self.is_close():
            return None
        node = tree.pop(ties=self._tie_steps > 0)
        self._tie_steps -= node is not None and not tree.may_win(node)
        return node

    def is_close(self) -> bool:
        return bool(self._gap and self._tree.is_within(self._gap))

    @property
    def _near(self) -> Layout | None:
        best = self._archive.incumbent
        return best.layout if best is not None and best.travel_time is not None else None

    def _try(self, suggested: Layout | None) -> None:
        plan = None if suggested is None else self._tree.improved(suggested)
        if plan is not None and plan not in self._archive.evaluations:
            self._enter(self._archive.best_of([plan], self._near))

    def _score(self, first: Node) -> None:
        """The plans next in line are sent with it, so that other computers have work."""
        tree = self._tree
        nodes = [first, *islice(iter(tree.pop_plan, None), self._batch - 1)][::-1]
        self._batch = min(2 * self._batch, _LARGEST_BATCH)
        layouts = [node.box.smallest for node in reversed(nodes)]
        for found in self._archive.evaluate(layouts, self._near):
            tree.close(nodes.pop(), found)
            self._enter(found)
            if nodes and not (
                tree.may_win(nodes[-1]) and tree.is_worth_scoring(nodes[-1], self._gap)
            ):
                self._batch = max(1, self._batch // 4)
                break
        tree.put_back(*nodes)
        self._next_report -= _BOXES_BETWEEN_REPORTS

    def _enter(self, found: Evaluation | None) -> None:
        is_new_best = found is self._archive.incumbent and found is not self._recorded
        if found is not None and is_new_best and not found.rejected:
            self._archive.record("exact", found)
            self._recorded = found

    def _doubt(self) -> str:
        if self._tree.is_undecided:
            return "the solver reached one of its own limits while it checked the constraints"
        evaluations = self._archive.evaluations.values()
        if doubt := next((e.doubt for e in evaluations if e.doubt), ""):
            return doubt
        if inexact := [e for e in evaluations if e.failure and math.isfinite(e.unserved)]:
            return (
                f"the equilibria of {counted(len(inexact), 'layout')} did not meet the tolerance. "
                f"In the first, {inexact[0].failure}"
            )
        return ""
