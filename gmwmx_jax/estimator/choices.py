"""The estimator's named options. The command's help reads them, so JAX is not imported here."""

from typing import Literal, get_args

MomentMethod = Literal["corrected", "paper"]
Method = Literal[MomentMethod, "mle"]
Errors = Literal["averaged", "model"]
Solver = Literal["auto", "markov", "toeplitz"]

DEFAULT_METHOD: MomentMethod = "corrected"
DEFAULT_ITERATIONS = 2


def check_choice(name: str, value: object, choices: object) -> None:
    """Raise `ValueError` unless `value` is one of the `Literal` type `choices`."""
    if value not in get_args(choices):
        raise ValueError(f"{name} must be one of {', '.join(get_args(choices))}; got {value!r}")
