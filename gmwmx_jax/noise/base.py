"""What a noise model is: a process, or a sum of processes."""

import abc
import dataclasses
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce, wraps
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.noise.export import exportable
from gmwmx_jax.noise.haar import haar_kernel, tail_sums
from gmwmx_jax.noise.markov import Markov
from gmwmx_jax.noise.own_code import OWN_CODE, is_own
from gmwmx_jax.noise.precision import full_precision
from gmwmx_jax.noise.printing import is_known, show
from gmwmx_jax.noise.shapes import Shape

#: A number or an array when it is fixed, None when it is to be estimated.
if TYPE_CHECKING:
    Parameter = Any  # the formulas run only once every value is given
else:
    Parameter = ArrayLike | Sequence[float] | None
PROCESSES: dict[str, type["Process"]] = {}  # those that were declared with a name
_MOST_SCALES = 22  # that are worked out for traced scales; the last needs four million lags
_COVARIANCE = {"unit_covariance", "unit_semivariogram", "unit_slopes", "unit_markov"}


class _NoiseType(abc.ABCMeta):
    """Explains `White + PowerLaw`, of which Python would only say that types have no sum."""

    def __add__(cls, other: Any) -> Any:
        raise TypeError(_not_called(cls))

    __radd__ = __add__


def _not_called(cls: type) -> str:
    return f"{cls.__name__} is a class; call it to get a model, as in {cls.__name__}()"


class Noise(metaclass=_NoiseType):
    """A noise model. `+` adds independent processes, and `noise[i]` is the i-th of them.

    It is a pytree. A parameter that is given stays fixed, and one that is left out is estimated.
    Lags and scales count samples.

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
        return tuple(f"{type(self[index]).__name__}.{name}" for index, name, _ in self._free())

    def require_values(self) -> None:
        if self.free:
            raise ValueError(f"every noise parameter needs a value here: {', '.join(self.free)}")

    def require_lags(self, count: int) -> None:
        for process in self:
            if (known := process.known_lags()) is not None and known < count:
                raise ValueError(
                    f"{type(process).__name__} has {known} values, and this needs {count}: one for "
                    f"each lag from 0 to {count - 1}"
                )

    def constrain(self, reals: ArrayLike) -> "Noise":
        """The model with its `free` parameters set from any real numbers, for an optimiser.

        A variance is the exponential of its number. Any other parameter stays inside the range that
        a fit searches, whose middle is at zero. A vector parameter takes one number for each entry.

        >>> (gx.White() + gx.PowerLaw(sigma2=2.0)).constrain(jnp.array([0.0, 99.0]))
        White(sigma2=1) + PowerLaw(sigma2=2, d=1.49)
        """
        free, numbers, processes = list(self._free()), jnp.asarray(reals) * 1.0, list(self)
        ends = np.cumsum([0, *((shape and shape.size) or 1 for *_, shape in free)])
        if numbers.shape != (ends[-1],):
            raise ValueError(f"{self.free} take the shape ({ends[-1]},), got {numbers.shape}")
        for (index, name, shape), start, end in zip(free, ends, ends[1:], strict=False):
            value = shape.constrain(numbers[start:end]) if shape else jnp.exp(numbers[start])
            processes[index] = processes[index].replace(**{name: value})
        return self.with_processes(processes)

    def unconstrain(self, values: "Noise") -> Array:
        """The numbers from which `constrain` gives `values`, the same model with all its values.

        >>> gx.PowerLaw().unconstrain(gx.PowerLaw(sigma2=1.0, d=0.5)).round(3).tolist()
        [0.0, 0.0]
        """
        if list(map(type, as_model(values, complete=True))) != list(map(type, self)):
            raise ValueError(f"{values} does not have the processes of {self}")
        parts = [jnp.zeros(0)]
        for index, name, shape in self._free():
            value = values[index].constant(getattr(values[index], name))
            smallest = jnp.finfo(value.dtype).tiny ** 0.25  # a variance of zero has no logarithm
            parts.append(shape.unconstrain(value) if shape else jnp.log(value + smallest))
        return jnp.hstack(parts)

    def _free(self) -> Iterator[tuple[int, str, Shape | None]]:
        """The process, the name and the shape of each `free` parameter. A variance has no shape."""
        for index, process in enumerate(self):
            for name in process.parameter_names():
                if getattr(process, name) is None:
                    yield index, name, process.shapes().get(name)

    @full_precision
    def _total(self, unit: Callable[["Process"], ArrayLike]) -> Array:
        self.require_values()
        dtype = jnp.result_type(float, *jax.tree.leaves(self))
        return reduce(operator.add, (p.sigma2 * jnp.asarray(unit(p), dtype) for p in self))

    def autocovariance(self, lags: ArrayLike) -> Array:
        """C(k) at the lags (k,). It is infinite for non-stationary noise."""
        whole = self._lags(lags)
        return self._total(lambda p: jnp.where(p.stationary(), p.unit_covariance(whole), jnp.inf))

    def semivariogram(self, lags: ArrayLike) -> Array:
        """γ(k) = E (x[t+k] - x[t])² / 2 at the lags (k,)."""
        whole = self._lags(lags)
        return self._total(lambda p: p.unit_semivariogram(whole))

    def slopes(self, n: int) -> Array:
        """γ(k+1) - γ(k) for k below n."""
        return self._total(lambda p: p.unit_slopes(n))

    def wavelet_variance(self, scales: ArrayLike) -> Array:
        """The Haar wavelet variance at the filter lengths `scales` (J,), by Zhang (2008).

        Traced scales must be a `WaveletVariance`'s, 2 to 2ᴶ. Any other among them gives NaN.

        >>> gx.White(sigma2=2.0).wavelet_variance([2, 4, 8]).tolist()
        [1.0, 0.5, 0.25]
        """
        if isinstance(scales, jax.core.Tracer):
            count = min(jnp.atleast_1d(scales).shape[-1], _MOST_SCALES)
            dyadic = 2 ** np.arange(1, count + 1)
            place = jnp.argmax(scales[..., None] == dyadic, -1)
            return jnp.where(
                jnp.isin(scales, dyadic), self.wavelet_variance(dyadic)[place], jnp.nan
            )
        lengths = _whole(scales)
        if np.any(lengths % 2) or np.any(np.asarray(scales) < 2):
            raise ValueError(f"scales are even filter lengths such as 2, 4, 8; got {scales}")
        self.require_lags(int(lengths.max()))
        kernel = tail_sums(haar_kernel(lengths.ravel(), int(lengths.max())))
        slopes = self.slopes(kernel.shape[1])
        values = jnp.matmul(slopes, kernel.T.astype(slopes.dtype), precision="highest")
        return values.reshape(lengths.shape)

    def _lags(self, lags: ArrayLike) -> np.ndarray:
        whole = _whole(lags)
        self.require_lags(int(whole.max(initial=0)) + 1)
        return whole


def as_model(noise: Any, complete: bool = False) -> Noise:
    """A caller's argument, checked. A `complete` model must have all its values."""
    if isinstance(noise, _NoiseType):
        raise TypeError(_not_called(noise))
    if not isinstance(noise, Noise):
        raise TypeError(f"noise must be a model such as White() + PowerLaw(), got {noise!r}")
    if complete:
        noise.require_values()
    return noise


def _whole(lags: ArrayLike) -> np.ndarray:
    if isinstance(lags, jax.core.Tracer):
        raise TypeError("lags cannot be traced; make them with NumPy, as in np.arange(n)")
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
        cls.__init__ = _explaining_kappa(cls.__init__)  # type: ignore[method-assign]
        names = [*cls.parameter_names(), *cls.table_names()]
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
        exportable(cls)
        if is_own(cls):
            OWN_CODE.begin()

    def __post_init__(self) -> None:
        name = type(self).__name__
        if is_known(self.sigma2) and not np.all(np.isfinite(self.sigma2) & (self.sigma2 >= 0)):
            raise ValueError(f"{name}: sigma2 must be finite and not negative, got {self.sigma2}")
        for key, shape in self.shapes().items():
            value, (low, high) = getattr(self, key), shape.valid
            if is_known(value) and not np.all((low < value) & (value < high)):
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

    def known_lags(self) -> int | None:
        """How many lags the covariance is known at, if not at all of them."""
        return None

    def is_in_range(self) -> Array:
        """Whether the shape parameters are valid. Traced values cannot be refused by an error."""
        values = ((getattr(self, key), shape.valid) for key, shape in self.shapes().items())
        return jnp.all(jnp.array([jnp.all((low < v) & (v < high)) for v, (low, high) in values]))

    def shapes(self, stationary: bool = False) -> dict[str, Shape]:
        """The shape parameters, confined to stationary values if `stationary`."""
        fields = dataclasses.fields(self)
        return {f.name: f.metadata["shape"] for f in fields if "shape" in f.metadata}

    @classmethod
    def parameter_names(cls) -> list[str]:
        names = [f.name for f in dataclasses.fields(cls) if not f.metadata.get("static")]
        return [name for name in names if name not in cls.table_names()]

    @classmethod
    def table_names(cls) -> list[str]:
        """Arrays that may be traced like parameters, but have no estimate and no errors."""
        return [f.name for f in dataclasses.fields(cls) if f.metadata.get("table")]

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


def _explaining_kappa(initialise: Callable[..., None]) -> Callable[..., None]:
    @wraps(initialise)
    def checked(process: Process, *values: Any, **named: Any) -> None:
        if "kappa" in named and {"d", "kappa"} & {*process.parameter_names()} == {"d"}:
            raise TypeError(
                f"{type(process).__name__} takes d = -kappa / 2: write d={-named['kappa'] / 2}"
            )
        initialise(process, *values, **named)

    return checked


@exportable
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
