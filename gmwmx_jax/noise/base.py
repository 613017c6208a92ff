"""What a noise model is: a process, or a sum of processes."""

import dataclasses
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.noise.haar import haar_kernel, tail_sums
from gmwmx_jax.noise.markov import Markov
from gmwmx_jax.noise.precision import full_precision

#: A number or an array when it is fixed, None when it is to be estimated.
if TYPE_CHECKING:
    Parameter = Any  # the formulas run only once every value is given
else:
    Parameter = ArrayLike | Sequence[float] | None
PROCESSES: dict[str, type["Process"]] = {}  # those that were declared with a name
_COVARIANCE = {"unit_covariance", "unit_semivariogram", "unit_slopes", "unit_markov"}


@dataclasses.dataclass(frozen=True)
class Shape:
    """A shape parameter's valid values, and the box of coordinates that a fit searches."""

    valid: tuple[float, float]
    box: tuple[float, float]
    starts: tuple[float, ...]
    decode: Callable[[Array], Array] = jnp.asarray
    size: int | None = None  # the length of a vector parameter


def parameter(
    low: float,
    high: float,
    *,
    log: bool = False,
    starts: int = 9,
    valid: tuple[float, float] = (-np.inf, np.inf),
) -> Any:
    """Declare a shape parameter of a `Process`.

    Args:
        low: the least value that a fit searches.
        high: the greatest.
        log: search on a logarithmic axis.
        starts: the number of evenly spread values from whose best a fit starts.
        valid: a given value must lie strictly between these.

    Returns:
        A dataclass field, whose default None means that it is estimated.

    Examples:
        >>> class Decay(gx.Process):
        ...     length: float | None = gx.parameter(1.0, 1e4, log=True)
        >>> Decay(sigma2=1.0).free
        ('Decay.length',)
    """
    box = (float(np.log(low)), float(np.log(high))) if log else (low, high)
    grid = tuple(np.linspace(*box, 2 * starts + 1)[1::2])
    shape = Shape(valid, box, grid, jnp.exp if log else jnp.asarray)
    return dataclasses.field(default=None, metadata={"shape": shape})


class Noise:
    """A noise model. `+` adds independent processes, and `noise[i]` is the i-th of them.

    It is a pytree. A parameter that is given stays fixed, and one that is left out is estimated.
    Lags and scales count samples. They are NumPy integers, never traced.

    Examples:
        >>> noise = gx.White(sigma2=1.0) + gx.PowerLaw()
        >>> noise[0], noise.free
        (White(sigma2=1), ('PowerLaw.sigma2', 'PowerLaw.d'))
    """

    @property
    def processes(self) -> tuple["Process", ...]:
        raise NotImplementedError

    def with_processes(self, processes: Sequence["Process"]) -> "Noise":
        return Sum(tuple(processes)) if isinstance(self, Sum) else processes[0]

    def __add__(self, other: "Noise") -> "Sum":
        if not isinstance(other, Noise):
            return NotImplemented
        return Sum(self.processes + other.processes)

    def __getitem__(self, index: int) -> Any:
        return self.processes[index]

    def __iter__(self) -> Iterator["Process"]:
        return iter(self.processes)

    def __len__(self) -> int:
        return len(self.processes)

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that are left to estimate."""
        return tuple(
            f"{type(process).__name__}.{name}"
            for process in self
            for name in process.parameter_names()
            if getattr(process, name) is None
        )

    def require_values(self) -> None:
        if self.free:
            raise ValueError(f"every noise parameter needs a value here: {', '.join(self.free)}")

    @full_precision
    def _total(self, unit: Callable[["Process"], ArrayLike]) -> Array:
        self.require_values()
        dtype = jnp.result_type(float, *jax.tree.leaves(self))
        return reduce(operator.add, (p.sigma2 * jnp.asarray(unit(p), dtype) for p in self))

    def autocovariance(self, lags: ArrayLike) -> Array:
        """C(k) at the lags (k,). It is infinite for non-stationary noise."""
        return self._total(
            lambda p: jnp.where(p.stationary(), p.unit_covariance(_whole(lags)), jnp.inf)
        )

    def semivariogram(self, lags: ArrayLike) -> Array:
        """γ(k) = E (x[t+k] - x[t])² / 2 at the lags (k,)."""
        return self._total(lambda p: p.unit_semivariogram(_whole(lags)))

    def slopes(self, n: int) -> Array:
        """γ(k+1) - γ(k) for k below n."""
        return self._total(lambda p: p.unit_slopes(n))

    def wavelet_variance(self, scales: ArrayLike) -> Array:
        """The Haar wavelet variance at the filter lengths `scales` (J,), by Zhang (2008).

        >>> gx.White(sigma2=2.0).wavelet_variance([2, 4, 8]).tolist()
        [1.0, 0.5, 0.25]
        """
        lengths = _whole(scales)
        if np.any(lengths % 2) or np.any(np.asarray(scales) < 2):
            raise ValueError(f"scales are even filter lengths such as 2, 4, 8; got {scales}")
        kernel = tail_sums(haar_kernel(lengths.ravel(), int(lengths.max())))
        slopes = self.slopes(kernel.shape[1])
        values = jnp.matmul(slopes, kernel.T.astype(slopes.dtype), precision="highest")
        return values.reshape(lengths.shape)


def _whole(lags: ArrayLike) -> np.ndarray:
    values = np.abs(np.asarray(lags))
    if np.any(values % 1):
        raise ValueError("lags and scales are whole numbers of samples")
    return values.astype(int)


@dataclass_transform(frozen_default=True, eq_default=False)
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Process(Noise):
    """One process. A subclass is a frozen dataclass and a pytree.

    It declares its shape parameters with `parameter` and defines `unit_covariance`. Everything else
    follows from that. With `class Decay(Process, name="decay")` text can name it too.

    Args:
        sigma2: the factor on `unit_covariance`.

    Examples:
        >>> class Decay(gx.Process):
        ...     length: float | None = gx.parameter(1.0, 1e4, log=True)
        ...     def unit_covariance(self, lags):
        ...         return jnp.exp(-lags / self.length)
        >>> gx.White() + Decay(length=30.0)
        White() + Decay(length=30)
    """

    sigma2: Parameter = None

    #: The covariance does not oscillate past lag 16, so a fit may interpolate it.
    smooth: ClassVar[bool] = False
    #: Some parameter values are non-stationary, so the process has no mean of its own.
    intrinsic: ClassVar[bool] = False
    #: A process that has a Markov form defines this method: the form on n samples at `sigma2` = 1.
    unit_markov: ClassVar[Callable[[Any, int], Markov] | None] = None

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            if name in PROCESSES and PROCESSES[name].__qualname__ != cls.__qualname__:
                raise ValueError(f"the name {name!r} is taken by {PROCESSES[name].__name__}")
            PROCESSES[name] = cls
        nearest = next(vars(base) for base in cls.__mro__ if _COVARIANCE & vars(base).keys())
        if "unit_markov" not in nearest:
            cls.unit_markov = None  # its parent's form is that of another covariance
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        names = cls.parameter_names()
        static = [f.name for f in dataclasses.fields(cls) if f.name not in names]

        def flatten(process: Process) -> tuple[list, tuple]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(process, name)) for name in names]
            return children, tuple(getattr(process, name) for name in static)

        def unflatten(settings: tuple, children: Any) -> Process:
            # Not through __init__: gradients and standard errors need not be valid parameters.
            process = object.__new__(cls)
            vars(process).update(zip([*names, *static], [*children, *settings], strict=True))
            return process

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def __post_init__(self) -> None:
        name = type(self).__name__
        if _is_known(self.sigma2) and not np.all(np.isfinite(self.sigma2) & (self.sigma2 >= 0)):
            raise ValueError(f"{name}: sigma2 must be finite and not negative, got {self.sigma2}")
        for key, shape in self.shapes().items():
            value, (low, high) = getattr(self, key), shape.valid
            if _is_known(value) and not np.all((low < value) & (value < high)):
                raise ValueError(f"{name}: {key} must lie between {low} and {high}, got {value}")

    def unit_covariance(self, lags: np.ndarray) -> Array:
        """The autocovariance at the lags (k,) when `sigma2` is 1."""
        raise NotImplementedError

    def unit_semivariogram(self, lags: np.ndarray) -> Array:
        return self.unit_covariance(np.zeros(1, int))[0] - self.unit_covariance(lags)

    def unit_slopes(self, n: int) -> Array:
        return -jnp.diff(self.unit_covariance(np.arange(n + 1)))

    def stationary(self) -> Array | bool:
        return True

    def shapes(self, stationary: bool = False) -> dict[str, Shape]:
        """The shape parameters, confined to stationary values if `stationary`."""
        fields = dataclasses.fields(self)
        return {f.name: f.metadata["shape"] for f in fields if "shape" in f.metadata}

    @classmethod
    def parameter_names(cls) -> list[str]:
        return [f.name for f in dataclasses.fields(cls) if not f.metadata.get("static")]

    @property
    def processes(self) -> tuple["Process", ...]:
        return (self,)

    def replace(self, **values: Parameter) -> Self:
        """A copy with other parameter values, which are not checked."""
        process = object.__new__(type(self))
        vars(process).update(vars(self), **values)
        return process

    def constant(self, values: ArrayLike) -> Array:
        """`values` in the parameters' precision, so that NumPy tables do not widen float32."""
        return jnp.asarray(values, jnp.result_type(float, *jax.tree.leaves(self)))

    def __repr__(self) -> str:
        given = [f"{key}={show(value)}" for key, value in vars(self).items() if value is not None]
        return f"{type(self).__name__}({', '.join(given)})"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sum(Noise):
    """Independent processes added together."""

    terms: tuple[Process, ...]

    @property
    def processes(self) -> tuple[Process, ...]:
        return self.terms

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


def own_processes(noise: Noise) -> list[Process]:
    """Those that a user wrote."""
    return [process for process in noise if not type(process).__module__.startswith("gmwmx_jax.")]


def _is_known(value: Any) -> bool:
    numeric = isinstance(value, int | float | np.number | np.ndarray | Array)
    return numeric and not isinstance(value, jax.core.Tracer)


def _digits(number: float) -> str:
    """Four digits, or as many more as tell a number such as 0.99998 from ±1."""
    distance = abs(abs(float(number)) - 1)
    return f"{number:.{2 - int(np.log10(distance)) if 0 < distance < 1e-3 else 4}g}"


def show(value: Any) -> str:
    """Numbers with four digits, and anything else as it prints itself."""
    if not _is_known(value):
        return repr(value)
    digits: Any = {"float_kind": _digits}
    return np.array2string(np.asarray(value), separator=", ", threshold=24, formatter=digits)
