"""The route choice models by name."""

from voltway.algorithms.equilibrium.choice.deterministic import Deterministic
from voltway.algorithms.equilibrium.choice.logit import Logit
from voltway.algorithms.equilibrium.choice.path_size import PathSizeLogit
from voltway.algorithms.equilibrium.choice.protocol import Choice

CHOICES: dict[str, type[Choice]] = {
    "logit": Logit,
    "path-size": PathSizeLogit,
    # Each of probit's draws is a deterministic choice.
    "probit": Deterministic,
    "deterministic": Deterministic,
}
