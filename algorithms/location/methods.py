"""Runs the method that was asked for."""

import math
from dataclasses import dataclass

from voltway.algorithms.location.alternate import CoveringFlows, alternate
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.ledger import Ledger
from voltway.algorithms.location.options import LocationOptions
from voltway.instances.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What a method says about the best layout in the ledger."""

    method: str
    message: str = ""
    proven: bool = False
    gap: float = math.nan
    objective: float | None = None
    notes: tuple[str, ...] = ()


def run_method(ledger: Ledger, options: LocationOptions) -> Verdict:
    if options.method != "alternate":
        raise InputError("only --method alternate is available.")
    flows = CoveringFlows(ledger.judge)
    model = LayoutModel.covering(ledger.judge.case, flows.lifted, options, ledger.run)
    return Verdict(method="alternate", message=alternate(ledger, flows, model, options))
