"""What a solver of the fixed-path subproblem returns."""

from dataclasses import dataclass

from voltway.instances.base import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class SubproblemSolution:
    """Flows on a fixed path set, and the prices that added constraints put on them."""

    path_flow: Floats
    converged: bool
    """False after a stall or a stop. The flows are then the best that were found."""
    objective: float | None = None
    """Given when an extension may have changed the objective."""
    link_price: Floats | None = None
    """The shadow price on top of each link's time; exactly 0 on links that no extension touches."""
    path_price: Floats | None = None
    """The same for extensions that act on `path_flow` or `penalty`."""
    queue_delay: Floats | None = None
    """The dual of `flow_limit` on each link."""
    unrouted: Floats | None = None
    """The trips of each group that the paths could not carry within the added constraints."""
    unmet: Floats | None = None
    """The flow that added constraints demand on each link and the paths could not supply."""
