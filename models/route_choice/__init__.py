"""Route choice models: how a group splits its trips among its paths."""

from voltway.models.route_choice.base import RouteChoice
from voltway.models.route_choice.bounded import Bounded
from voltway.models.route_choice.deterministic import Deterministic, Probit
from voltway.models.route_choice.logit import Logit
from voltway.models.route_choice.path_size import PathSizeLogit
from voltway.models.route_choice.weibit import Weibit

__all__ = ["CHOICES", "Deterministic", "Logit", "RouteChoice"]

CHOICES: dict[str, type[RouteChoice]] = {
    "logit": Logit,
    "path-size": PathSizeLogit,
    "probit": Probit,
    "deterministic": Deterministic,
    "bounded": Bounded,
    "weibit": Weibit,
}
