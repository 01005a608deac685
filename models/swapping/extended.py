"""The model with every slot and site, after an extension, and what is known still to hold."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from pyomo.environ import Block, ConcreteModel, Constraint, Objective, Param, value
from pyomo.repn import generate_standard_repn

from voltway.instances.errors import InputError
from voltway.instances.swapping import SwapInstance
from voltway.models.base import add_own
from voltway.models.data import add_data, edited_case
from voltway.models.extension import Function, apply_extension
from voltway.models.swapping.cuts import CEILINGS, PREMISES, add_charging_floor
from voltway.models.swapping.edits import Edits, Snapshot
from voltway.models.swapping.formulation import choose_formulation, day_blocks, formulate
from voltway.models.swapping.operation import (
    BY_SLOT,
    OPERATION,
    SLOT_STOCK,
    STEADY_STOCK,
)
from voltway.models.swapping.parameters import guard_shape
from voltway.models.swapping.stock import add_steady_stock

Floor = Callable[[SwapInstance], float]


@dataclass(kw_only=True)
class ExtendedModel:
    """Of the cuts, only those whose premises the extension left intact are active."""

    m: ConcreteModel
    ours: Any
    """Our components by their names, which the extension may since have taken."""
    days: list[Any]
    """The same for each day, which is `ours` where there is only one."""
    case: SwapInstance
    """With the extension's edits to the data."""
    edits: Edits
    may_be_steady: bool
    """Whether the data are the same in every slot, and the caller did not ask for `slots`."""
    is_steady: bool = False
    """Whether the caller, or an edit to the steady form's constraints, made every slot alike."""

    def keeps(self, names: Collection[str]) -> bool:
        """Whether these components still demand all that they did."""
        return self.edits.loosened.isdisjoint(names)

    def intact(self, *names: str) -> list[Any]:
        """The single constraints of these names that the extension left alone."""
        found = self.named(*names)
        return [part for each in found for part in each.values() if part not in self.edits.parts]

    def named(self, *names: str) -> list[Any]:
        """Our components of these names, of the design and of every day."""
        blocks = [self.ours, *(day for day in self.days if day is not self.ours)]
        return [vars(block)[name] for name in names for block in blocks if name in vars(block)]

    def ceilings(self) -> list[tuple[Any, Any, Any]]:
        """Each big-M constraint of ours that is in force, with its equipment and its station."""
        ours = self.ours
        return [
            (row, getattr(ours, equipment)[key], ours.station[key[0] if by_type else key])
            for name, equipment in CEILINGS.items()
            for by_type in [equipment == "chargers"]
            for key, row in getattr(ours, name, {}).items()
            if row.active and row not in self.edits.parts
        ]

    def make_room(self) -> None:
        """Raise the big-Ms, if need be, well above the equipment that is held or demanded."""
        amounts = (max(amount.value or 0, amount.lb or 0) for _, amount, _ in self.ceilings())
        room = self.ours.equipment_room
        room.set_value(max(value(room), 10 * math.ceil(max(amounts, default=0))))

    def make_slots_alike(self) -> Block:
        """Restrict the model to steady schedules."""
        block, first = add_own(self.m, "steady", Block(concrete=True)), self.ours.SLOTS.first()
        same = [
            amount == amounts[(*key[:-1], first)]
            for amounts in self.named(*BY_SLOT)
            for key, amount in amounts.items()
            if key[-1] != first
        ]
        block.alike = Constraint(range(len(same)), rule=lambda _, row: same[row])
        return block

    def treats_slots_alike(self, objective: Objective) -> bool:
        """Whether any plan, shifted by one slot, is a plan with the same objective.

        The mean of its shifts is then a steady plan, unless schedules must be whole numbers.
        """
        if not self.may_be_steady or not self.edits.changed.isdisjoint(OPERATION):
            return False
        shifted = {
            id(amount): id(amounts[(*key[:-1], self.ours.SLOTS.nextw(key[-1]))])
            for amounts in self.named(*BY_SLOT)
            for key, amount in amounts.items()
        }
        rows = {_row(rule.body, rule.lb, rule.ub) for rule in self.edits.rules}
        rows.add(_row(objective.expr, "objective"))
        return all(
            terms is not None
            and (frozenset((shifted.get(v, v), factor) for v, factor in terms), *rest) in rows
            for terms, *rest in rows
        )

    def release(self) -> None:
        """Make the model safe for a user to edit further: no cuts, and its shape guarded."""
        for cut in self.intact(*PREMISES):
            cut.deactivate()
        guard_shape(self.ours, self.days)


def extended_model(
    case: SwapInstance, formulation: str, extend: Function, floor: Floor | None = None
) -> ExtendedModel:
    """Apply an extension. `floor` gives a case's charging floor, if it is to have one."""
    model = _build_and_extend(case, formulation, extend, floor, undo=[])
    edited = edited_case(model.m, case)
    if edited is not case:
        # Sets, equations and cuts all follow from the data, so they are built again for the new
        # ones. The edited entries alone start as they were, for the extension to edit once more.
        if edited.slots != case.slots:
            raise InputError("slots cannot be changed on the model. Change it with `set`.")
        model = _build_and_extend(edited, formulation, extend, floor, _originals(model, case))
        if edited_case(model.m, edited) is not edited:
            raise InputError(
                "the extension edits the data differently each time that it is called. "
                "Keep no state in it, or change the case with `set`."
            )
    _keep_to_allowed_pairs(model)
    _settle_form(model, formulation)
    for name, premises in PREMISES.items():
        if not model.keeps(premises):
            for cut in model.intact(name):
                cut.deactivate()
    for row, _, station in model.ceilings():
        if not (station.is_integer() or station.fixed):  # The size of M would then be a cost.
            row.deactivate()
    model.make_room()
    return model


def _build_and_extend(
    case: SwapInstance,
    formulation: str,
    extend: Function,
    floor: Floor | None,
    undo: Collection[tuple[str, Any, Any]],
) -> ExtendedModel:
    may_be_steady = choose_formulation(case, formulation) == "steady"
    m = formulate(case, "slots", tight=False)
    for day in day_blocks(m) if may_be_steady else ():
        add_steady_stock(m, day)
    if floor is not None:
        add_charging_floor(m, floor(case))
    for name, key, number in undo:
        m.component(name)[key] = number
    before = Snapshot(m)
    apply_extension(m, extend, case)
    ours, *days = (SimpleNamespace(**parts) for _, parts in before.blocks)
    return ExtendedModel(
        m=m,
        ours=ours,
        days=days or [ours],
        case=case,
        edits=before.edits(m),
        may_be_steady=may_be_steady,
    )


def _originals(model: ExtendedModel, case: SwapInstance) -> list[tuple[str, Any, Any]]:
    """Each edited entry of the data, with the value that it had."""
    data = ConcreteModel()
    add_data(data, case, without=["swaps"])
    return [
        (name, key, number)
        for name, param in data.component_map(Param).items()
        if hasattr(model.ours, name)
        for key, entry in getattr(model.ours, name).sparse_items()
        if (number := param[key](exception=False)) != entry(exception=False)
    ]


def _keep_to_allowed_pairs(model: ExtendedModel) -> None:
    """Fixing a variable overrides its bounds, so a share outside PAIRS needs a constraint too."""
    share = model.ours.share
    if others := [pair for pair in share if pair not in model.ours.PAIRS]:
        rows = Constraint(others, rule=lambda _, *pair: share[pair] == 0)
        add_own(model.m, "not_allowed", rows)


def _settle_form(model: ExtendedModel, formulation: str) -> None:
    """One of the two accounts of the stock stays: the steady one only if it was edited."""
    edits_steady = not model.keeps(STEADY_STOCK)
    for row in model.intact(*(SLOT_STOCK if edits_steady else STEADY_STOCK)):
        row.deactivate()
    if edits_steady or formulation == "steady":
        model.make_slots_alike()
        model.is_steady = True


def _row(expression: Any, *bounds: Any) -> tuple[Any, ...]:
    """A linear expression in a form that can be compared. Its terms are None if it is not one."""
    linear = generate_standard_repn(expression, quadratic=False)
    factors = (f"{factor:.12g}" for factor in linear.linear_coefs)
    terms = frozenset(zip(map(id, linear.linear_vars), factors, strict=True))
    return terms if linear.is_linear() else None, linear.constant, *bounds
