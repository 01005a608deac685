"""A first look at an extension: which data it edits, and whether it names the routes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from voltway.algorithms.errors import SolverError
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance
from voltway.models.assignment import build_assignment
from voltway.models.assignment.edits import as_built, case_as_edited, demand_of
from voltway.models.assignment.master import LinkModel, PartNeeded, build_link_model
from voltway.models.base import completed_by
from voltway.models.extension import Extend
from voltway.models.route_choice import RouteChoice


@dataclass(frozen=True, eq=False)
class Extended:
    """Each model starts from the `given` data, so that an edit such as a doubling counts once."""

    given: NetworkInstance
    case: NetworkInstance
    """With the extension's edits."""
    extend: Extend = None
    tol: float = 1e-6
    """The stations' waits are approximated well within this."""
    names_routes: bool = False
    names_groups: bool = False
    first_model: LinkModel | None = None

    @classmethod
    def read(
        cls,
        case: NetworkInstance,
        extend: Extend,
        choice: type[RouteChoice],
        first_paths: Callable[[], FixedPaths],
        tol: float,
    ) -> "Extended":
        """Call the extension on the smallest model that has all the parts that it names."""
        found, paths = cls(case, case, extend, tol), None
        while extend is not None:
            try:
                model = found.link_model(paths)
            except PartNeeded as needed:
                found, paths = replace(found, names_groups=True), paths or first_paths()
                if needed.of_routes:
                    m = found.path_model(paths, choice, with_edited_demand=False)
                    return replace(found, case=case_as_edited(m, case), names_routes=True)
            else:
                edited = case_as_edited(model.m, case)
                completed_by(
                    model.m, lambda: cls(case, case, extend).path_model(first_paths(), choice)
                )
                return replace(found, case=edited, first_model=model if edited is case else None)
        return found

    def link_model(self, paths: FixedPaths | None) -> LinkModel:
        model = build_link_model(
            self.given, self.extend, self.case, paths and self._stated(paths), self.tol
        )
        _require_definitions(model.m)
        return model

    def path_model(
        self, paths: FixedPaths, choice: type[RouteChoice], with_edited_demand: bool = True
    ) -> Any:
        m = build_assignment(
            self.given, self._stated(paths), choice, self.extend, self.case, self.tol
        )
        _require_definitions(m)
        if with_edited_demand and self.case is not self.given:
            m.demand.store_values(dict(zip(m.GROUPS, paths.group_demand.tolist(), strict=True)))
        return m

    def _stated(self, paths: FixedPaths) -> FixedPaths:
        if self.case is self.given:
            return paths
        classes, pairs = self.case.ids("CLASSES"), self.case.ids("PAIRS")
        members = zip(paths.group_class, paths.group_pair, strict=True)
        stated = demand_of(self.given, [(classes[c], *pairs[pair]) for c, pair in members])
        return replace(paths, group_demand=np.array(stated, float))


def _require_definitions(m: Any) -> None:
    """Refuse an extension that undoes what the flows mean, on which the driver relies."""
    if (before := as_built(m)) and (name := before.undone_definition()):
        raise SolverError(
            f"The extension removes or loosens {name}, which defines the equilibrium. It may "
            "edit the data, add variables and constraints, bound flows and change the objective."
        )
