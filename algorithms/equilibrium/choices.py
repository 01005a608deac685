"""The route choice models by name."""

from voltway.algorithms.equilibrium.choice import Choice
from voltway.algorithms.equilibrium.deterministic import Deterministic
from voltway.algorithms.equilibrium.logit import Logit
from voltway.algorithms.equilibrium.path_size import PathSizeLogit

CHOICES: dict[str, type[Choice]] = {
    "logit": Logit,
    "path-size": PathSizeLogit,
    # Each of probit's draws is a deterministic choice.
    "probit": Deterministic,
    "deterministic": Deterministic,
}
