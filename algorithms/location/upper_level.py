"""The model of the layout as the user's extension leaves it, and what it says of each layout."""

import io
import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept

from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.location.archive import Archive, Mapper
from voltway.algorithms.location.cover.cut_model import CutModel
from voltway.algorithms.location.covering_flows import CoveringFlows
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.lower_level import Evaluation, LowerLevel
from voltway.algorithms.location.objectives.base import Milp, SingleLevelObjective
from voltway.algorithms.location.objectives.traffic import LinkFlow
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.requirements import require_electric_trips
from voltway.algorithms.location.sites import by_id, has_charger
from voltway.algorithms.run import Run
from voltway.instances.base import Floats
from voltway.instances.errors import InputError, listed, warn
from voltway.instances.network import NetworkInstance
from voltway.models.location.covering import covering_model
from voltway.models.location.extended import Extended, extend_model, extend_once
from voltway.models.location.flow_rules import flow_rules, keep_flows_symbolic, without_rules
from voltway.models.location.watch import PathsNeeded, watched


class UpperLevel:
    """Builds the model, and with it the lower level of the instance that its data make.

    A layout is admitted if it is feasible in the model that holds the layout's own flows.
    """

    lower: LowerLevel
    flows: CoveringFlows
    milp: Milp | None
    """Of a single-level objective, unless the method is `alternate`."""

    def __init__(
        self, given: NetworkInstance, options: LocationOptions, run: Run, *, whole: bool = False
    ) -> None:
        """With `whole`, the model needs no cuts."""
        self.options, self.run, self._given, self._is_whole = options, run, given, whole
        try:
            extended = extend_model(self._build, given, watched(options.extend))
        except PathsNeeded:
            self._is_whole = True
            extended = extend_model(self._build, given, options.extend)
        require_electric_trips(self.lower.driven)
        self.is_covering = extended.m.local_name == "covering"
        self._flow_rules: list[Any] | None = []
        """None if the extension takes the flows as plain numbers, and must see each anew."""
        if options.extend is not None and self.is_covering:
            extended, self._flow_rules = self._with_flow_rules(extended)
        elif options.extend is not None:
            self.lower = self.lower.with_edits_of(extended.m)
        self.model = self.layout_model(extended, whole=whole)

        self.reads_flows = self._flow_rules != []
        """Whether a constraint may depend on the flows."""
        self.ranks = options.method != "alternate" and (
            extended.objective_changed or extended.service_changed
        )
        """Whether a layout is worth what the model says, and not what the objective scores."""
        if self.ranks and self.is_covering and options.objective != LinkFlow.name:
            raise InputError(
                f"extend changed the model's objective, which `objective={options.objective}` "
                f"takes the place of. Add only constraints; or use `objective={LinkFlow.name}`, "
                "which is the model's own, to rank layouts by yours; or `method=alternate`."
            )

    def with_paths(self) -> Any:
        """The model as it is without cuts, for a file or for a solver outside this driver."""
        options, run = replace(self.options, method="exact"), Run(threads=self.run.threads)
        upper = UpperLevel(self._given, options, run, whole=True)
        assert upper.milp is not None
        if upper.milp.too_large:
            raise InputError(f"the model without cuts {upper.milp.too_large}")
        if upper.milp.inexact or upper.lower.case.detour:
            warn(upper.milp.inexact or "the model with paths counts no walks, as the plan does.")
        return upper.model.m

    def archive(self, mapper: Mapper) -> Archive:
        if not (self.reads_flows or self.ranks):
            return Archive(self.lower, mapper)
        return Archive(
            self.lower,
            mapper,
            review=self._review,
            needs_flows=self.is_covering,
            own_objective=self.ranks and self.model.extended.objective_changed,
        )

    def at(self, flow: Floats) -> LayoutModel:
        """The covering model of these flows by site."""
        if self._flow_rules is not None:
            return self.model.set_flows(flow)
        first, again = self.model.extended, self._extend_again(self._covering(flow))
        if (again.count_changed, again.objective_changed) != (
            first.count_changed,
            first.objective_changed,
        ):
            raise InputError(
                "whether `extend` changes station_count or the objective must not depend on the "
                "flows. Write the condition as a constraint."
            )
        return LayoutModel(again, self.options, self.run)

    @cached_property
    def relaxation(self) -> LayoutModel:
        """What holds whatever the flows are. Every admitted layout is feasible in it."""
        extended = self.model.extended
        if self._flow_rules is None:
            m = self._covering(self._no_flow)
            rules = [m.station_count] if extended.count_changed else []
            rules += [m.within_budget] if extended.budget_changed else []
            bare = Extended(m, extended.case, count_changed=extended.count_changed)
            return LayoutModel(without_rules(bare, rules), self.options, self.run)
        if self._flow_rules:
            return LayoutModel(without_rules(extended, self._flow_rules), self.options, self.run)
        return self.model

    def layout_model(self, extended: Extended, *, whole: bool = False) -> LayoutModel:
        """Cuts stand for the paths, unless the extension may rest on those."""
        is_covering = extended.m.local_name == "covering"
        service = None if self.milp is None or is_covering else self.milp.service
        is_edited = extended.objective_changed or extended.service_changed
        if service is not None and not (whole or (self._is_whole and is_edited)):
            return CutModel(extended, self.options, self.run, service)
        model = LayoutModel(extended, self.options, self.run)
        if self.milp is not None and extended.service_changed:
            model.caveat = self.milp.inexact
        return model

    def _review(self, found: Evaluation) -> Evaluation:
        if math.isinf(found.unserved):
            return found
        model = self.model if found.flow is None else self.at(found.flow)
        status, value, broken = model.complete(found.layout, optimise=self.ranks, insist=True)
        doubt = f"{model.why} while it checked a layout" if status == "limit" else ""
        if value is None:
            cause = listed(broken) if broken else "the constraints that extend adds"
            return Evaluation(
                found.layout,
                # Among the rejected, a search can still climb towards one that is admitted.
                loss=max(1, len(broken)),
                failure=doubt or f"its own flows break {cause}",
                stopped=found.stopped,
                rejected=True,
                investment=found.investment,
                doubt=doubt or (found.failure and f"in one equilibrium, {found.failure}"),
            )
        if not self.ranks:
            return replace(found, flow=None)
        return replace(found, flow=None, value=value, loss=model.sense * value, doubt=doubt)

    def _build(self, case: NetworkInstance) -> Any:
        """The model that the method solves first."""
        options, run = self.options, self.run
        self.lower = LowerLevel(case, options.objective, options.equilibrium, run)
        self.flows, self.milp, flow = CoveringFlows(self.lower), None, self._no_flow
        objective = self.lower.objective
        if isinstance(objective, SingleLevelObjective) and options.method != "alternate":
            self.milp = milp = objective.whole_milp(run) if self._is_whole else objective.milp(run)
            is_solved = options.method == "exact" or (options.method == "auto" and milp.is_quick)
            if not milp.too_large and (is_solved or options.extend is not None):
                run.report(f"building the {options.objective} model")
                return milp.build(self._given)
        else:
            # The extension may yet lift the limit. If not, the method meets the error again.
            with suppress(InfeasibleError):
                flow = self.flows.lifted
        self._first_flow = flow
        return self._covering(flow)

    @property
    def _no_flow(self) -> Floats:
        return np.zeros(len(has_charger(self._given)))

    def _covering(self, flow: Floats) -> Any:
        case = self.lower.case
        return covering_model(
            case,
            *by_id(case, flow),
            given=self._given,
            needs_count=self.lower.objective.needs_count,
        )

    def _extend_again(self, m: Any) -> Extended:
        return extend_once(m, self._given, self.options.extend, expected=self.lower.case)

    def _with_flow_rules(self, extended: Extended) -> tuple[Extended, list[Any] | None]:
        """If the extension has computed with the flows, see whether expressions will do."""
        if (rules := flow_rules(extended)) is not None:
            return extended, rules
        with suppress(Exception), LoggingIntercept(io.StringIO(), "pyomo"):
            symbolic = self._extend_again(keep_flows_symbolic(self._covering(self._first_flow)))
            if (rules := flow_rules(symbolic)) is not None:
                return symbolic, rules
        return extended, None
