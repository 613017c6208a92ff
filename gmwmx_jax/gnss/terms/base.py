"""What a term of a trajectory is. Each gives its own columns, and their names and units."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import iso_date, parse_date
from gmwmx_jax.gnss.epochs import Time, Times, date_among, is_spelt_out

SAME_TIME = 1e-6  # days; an epoch this close before a date counts as on it
_NUMPY_OR_FLOAT = (float, np.ndarray, np.generic)


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any value is a JAX array, so that a term can be differentiated."""
    for value in values:
        if not isinstance(value, _NUMPY_OR_FLOAT) and hasattr(value, "__array_namespace__"):
            return value.__array_namespace__()
    return np


def is_traced(values: Any) -> bool:
    if namespace(values) is np:
        return False
    try:
        np.asarray(values)
    except TypeError:
        return True
    return False


if TYPE_CHECKING:
    Date = Any  # all are converted when the term is made
    Days = Any
    Series = Any
else:
    Date, Days, Series = Time | ArrayLike, ArrayLike | None, Times

KINDS: dict[str, Any] = {}  # every subclass of `Term`, by its `kind`


def is_built_in(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == __name__.partition(".")[0]


class Term:
    """Part of a trajectory, linear in its coefficients.

    A subclass defines `columns` and `labels`. Its `kind` is its name in lower case, unless it sets
    one. A result keeps its columns, and so opens where the class is not defined.

    Examples:
        >>> class Weekend(gx.Term):
        ...     def columns(self, mjd):
        ...         return [1.0 * ((mjd + 2) % 7 >= 5)]
        ...     def labels(self):
        ...         return [("weekend", "mm")]
        >>> gx.design_matrix(["2024-01-05", "2024-01-06"], terms=[Weekend()])[:, -1].tolist()
        [0.0, 1.0]
    """

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        """A subclass has its own `kind`, by default its name, under which results find it again."""
        cls.kind = vars(cls).get("kind", cls.__name__.lower())
        if cls.kind not in KINDS or not is_built_in(KINDS[cls.kind]):
            KINDS[cls.kind] = cls

    def among(self, epochs: np.ndarray) -> "Term":
        """The term for these epochs, which tell whether a number of its own is a decimal year."""
        return self

    def columns(self, mjd: np.ndarray) -> list[Any]:
        """An array (n,) for each coefficient, at the epochs `mjd` (n,)."""
        raise NotImplementedError

    def labels(self) -> list[tuple[str, str]]:
        """Each coefficient's name and unit."""
        raise NotImplementedError


def check_days(days: Any) -> None:
    if isinstance(days, int | float) and not 0 < days < np.inf:
        raise InputError(f"a period or time constant must be a positive number of days, not {days}")


@dataclasses.dataclass(frozen=True)
class Dated(Term):
    """A term that begins at `mjd`, which may be given as a date such as `"2011-03-11"`."""

    mjd: Date

    unit: ClassVar[str] = "mm"
    #: A subclass that sets this gets an option of the command, named after its `kind`.
    help: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        if namespace(self.mjd) is np and is_spelt_out(self.mjd):
            object.__setattr__(self, "mjd", parse_date(self.mjd))

    def labels(self) -> list[tuple[str, str]]:
        return [(f"{self.kind} {iso_date(self.mjd)}", self.unit)]

    def among(self, epochs: np.ndarray) -> Term:
        if (
            not isinstance(self.mjd, int | float | np.number)
            or date_among(float(self.mjd), epochs) == self.mjd
        ):
            return self
        return dataclasses.replace(self, mjd=date_among(float(self.mjd), epochs))

    def elapsed(self, mjd: np.ndarray) -> Any:
        return namespace(mjd, self.mjd).maximum(mjd - self.mjd, 0)


@dataclasses.dataclass(frozen=True)
class Gradual(Dated):
    """A motion with a time constant of `days`. `fit_network` estimates one that is left out."""

    days: Days = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_days(self.days)

    def curve(self, mjd: np.ndarray, days: Any) -> Any:
        raise NotImplementedError

    def columns(self, mjd: np.ndarray) -> list[Any]:
        if self.days is None:
            raise InputError(f"{self} needs its time constant, days=, outside fit_network")
        return [self.curve(mjd, self.days)]
