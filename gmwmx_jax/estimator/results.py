"""What a fit returns. Every result is a pytree, and gains a leading axis in a batch."""

import dataclasses
import enum
import math
import numbers
from typing import ClassVar, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaincc, ndtri
from jax.typing import ArrayLike

from gmwmx_jax.discovery import import_modules
from gmwmx_jax.estimator.linalg import divide
from gmwmx_jax.estimator.quantiles import student, tail_probability
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.export import exportable
from gmwmx_jax.noise.printing import show

T = TypeVar("T")

import_modules("gmwmx_jax.noise")  # a result that `jax.export` deserialises may hold any process


@dataclass_transform(frozen_default=True, eq_default=False)
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass and a pytree."""
    frozen = dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    return exportable(jax.tree_util.register_dataclass(frozen))


class Status(enum.IntEnum):
    """How a fit ended. `Status(int(fit.status)).advice` says it in a sentence.

    Examples:
        >>> gx.Status.OK.advice
        'the fit succeeded'
    """

    OK = 0
    COLUMN_DROPPED = 1
    NOT_CONVERGED = 2
    NOT_STATIONARY = 3
    TOO_MANY_GAPS = 4
    CONSTANT = 5
    TOO_FEW_POINTS = 6
    NOT_FINITE = 7
    OTHER_GAPS = 8

    @property
    def advice(self) -> str:
        return _ADVICE[self]


_ADVICE = {
    Status.OK: "the fit succeeded",
    Status.COLUMN_DROPPED: "a design column is zero or repeats earlier ones, and was left out",
    Status.NOT_CONVERGED: "the fit did not converge; try a simpler noise model, or float64",
    Status.NOT_STATIONARY: "non-stationary noise needs an intercept, and a restricted likelihood",
    Status.TOO_MANY_GAPS: "the series has more missing epochs than max_gaps allows",
    Status.CONSTANT: "the series is constant or follows the design exactly, so it has no noise",
    Status.TOO_FEW_POINTS: "there are too few observations for this design and noise model",
    Status.NOT_FINITE: (
        "a value, the design or the noise is not finite, or a sigma is not a positive number"
    ),
    Status.OTHER_GAPS: "shared_gaps was declared, but this series has other gaps than most",
}


class Printable:
    """Prints the fields named in `shown`, one a line."""

    shown: ClassVar[tuple[str, ...]] = ()

    def __repr__(self) -> str:
        lines = (f"    {name}={self._show(name)},\n" for name in self.shown)
        return f"{type(self).__name__}(\n{''.join(lines)})"

    def _show(self, name: str) -> str:
        value = getattr(self, name)
        if name == "status" and show(value).isdigit():
            return Status(int(value)).name
        return show(value).replace("\n", "\n        ")


@pytree
class WaveletVariance(Printable):
    """An empirical Haar wavelet variance. Scales without a coefficient hold NaN.

    Attributes:
        scales: (J,) filter lengths 2, 4, 8, ... in samples.
        variance: (J,).
        low: (J,) the low end of the chi-square interval.
        high: (J,) its high end.
        dof: (J,) η, the equivalent degrees of freedom.

    Examples:
        >>> y = 2.0 * np.random.default_rng(0).normal(size=10_000)
        >>> round(float(gx.wavelet_variance(y).variance[0]))
        2
    """

    scales: Array
    variance: Array
    low: Array
    high: Array
    dof: Array
    count: Array  # the effective number of coefficients
    observed: Array | None = None  # (n,) where the series has values, if that affects `variance`

    shown = ("scales", "variance", "low", "high")


@pytree
class _Outcome(Printable):
    status: Array

    @property
    def ok(self) -> Array:
        """Whether the estimates can be used. A dropped column leaves the others valid."""
        return self.status <= Status.COLUMN_DROPPED

    def __len__(self) -> int:
        """The number of series in a batch."""
        if np.ndim(self.status) == 0:
            raise TypeError(f"this {type(self).__name__} is of one series, not of a batch")
        return len(self.status)

    def __getitem__(self, index: int | slice | ArrayLike) -> Self:
        """One series of a batch, or several."""
        count = len(self)
        if isinstance(index, numbers.Integral) and not -count <= int(index) < count:
            raise IndexError(f"series {index} is not in a batch of {count}")  # JAX would clip it
        where = np.array(index) if isinstance(index, list) else index
        return jax.tree.map(lambda leaf: leaf[where], self)

    def __bool__(self) -> bool:
        return True  # as for any object; `ok` says whether the fit succeeded


@pytree
class Regression(_Outcome):
    """Regression coefficients. Those of a failed fit, or of a dropped column, are NaN.

    Attributes:
        status: a `Status`, as an integer array.
        coefficients: (p,).
        covariance: (p, p).
        stderr: (p,) the root of its diagonal.
        dof: (p,) of each coefficient's Student t; infinite for a normal interval.
        n_observed: the number of samples that are not missing.

    Examples:
        >>> design = gx.design_matrix(51544.0 + np.arange(1000))
        >>> y = 5.0 * design[:, 1] + np.random.default_rng(0).normal(size=1000)
        >>> low, high = gx.gls(y, design, gx.White(1.0)).interval(0.99)
        >>> bool(low[1] < 5 < high[1])
        True
    """

    coefficients: Array
    covariance: Array
    stderr: Array
    dof: Array
    n_observed: Array

    shown: ClassVar[tuple[str, ...]] = ("status", "coefficients", "stderr", "n_observed")

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Low and high ends (p,) of the coefficients' confidence intervals."""
        half_width = student(self.dof, tail_probability(level)) * self.stderr
        return self.coefficients - half_width, self.coefficients + half_width


@pytree
class Prediction(_Outcome):
    """What would be observed at some epochs. Those of a failed fit are NaN.

    Attributes:
        status: a `Status`, as an integer array.
        values: (m,).
        stderr: (m,) of their differences from what is then observed.
        dof: (m,) of each one's Student t; infinite for a normal interval.

    Examples:
        >>> y = np.array([0.0, 1.0, 3.0, np.nan])
        >>> ahead = gx.predict(y, np.ones((4, 1)), gx.RandomWalk(sigma2=4.0), at=[3])
        >>> print(f"{ahead.values[0]:.1f} ± {ahead.stderr[0]:.1f}")
        3.0 ± 2.0
    """

    values: Array
    stderr: Array
    dof: Array

    shown: ClassVar[tuple[str, ...]] = ("status", "values", "stderr")

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Low and high ends (m,) of the prediction intervals."""
        half_width = student(self.dof, tail_probability(level)) * self.stderr
        return self.values - half_width, self.values + half_width


@pytree
class NoiseFit(_Outcome):
    """Noise parameters, and how well they match the wavelet variance.

    Attributes:
        noise: the model, with every value.
        noise_stderr: the same model, holding standard errors; zero for fixed parameters.
        noise_covariance: in the order of `jax.tree.leaves(noise)`, less any table of values.
        wavelet: the empirical wavelet variance.
        expected: (processes, J), each process's share of the expected one.
        objective: the value that was minimised.
        gof_statistic: the chi-square distance between the empirical and expected values.
        gof_dof: its degrees of freedom.

    Examples:
        >>> y = 2.0 * np.random.default_rng(0).normal(size=10_000)
        >>> low, high = gx.gmwm(y, gx.White()).noise_interval()
        >>> bool(low.sigma2 < 4 < high.sigma2)
        True
    """

    noise: Noise
    noise_stderr: Noise
    noise_covariance: Array
    wavelet: WaveletVariance
    expected: Array
    objective: Array
    gof_statistic: Array
    gof_dof: Array

    shown: ClassVar[tuple[str, ...]] = ("status", "noise", "noise_stderr")

    @property
    def gof_pvalue(self) -> Array:
        """The chance of so large a misfit if the noise model is true."""
        pvalue = gammaincc(jnp.maximum(self.gof_dof, 1) / 2, self.gof_statistic / 2)
        return jnp.where(self.gof_dof > 0, pvalue, jnp.nan)

    def noise_interval(self, level: float = 0.95) -> tuple[Noise, Noise]:
        """Two noise models that hold the low and high ends of each parameter's interval."""
        z = -ndtri(tail_probability(level))
        lows, highs = [], []
        for process, errors in zip(self.noise, self.noise_stderr, strict=True):
            ranges = {"sigma2": (0.0, np.inf)} | {k: s.valid for k, s in process.shapes().items()}
            ends = {
                name: _wald(getattr(process, name), z * getattr(errors, name), valid)
                for name, valid in ranges.items()
            }
            lows.append(process.replace(**{name: end[0] for name, end in ends.items()}))
            highs.append(process.replace(**{name: end[1] for name, end in ends.items()}))
        return self.noise.with_processes(lows), self.noise.with_processes(highs)


def _wald(value: Array, half_width: Array, valid: tuple[float, float]) -> tuple[Array, Array]:
    """An interval inside `valid`; on a log scale for a positive value that stands clear of zero."""
    if valid != (0.0, np.inf):
        return jnp.clip(value - half_width, *valid), jnp.clip(value + half_width, *valid)
    clear = half_width < value
    factor = jnp.exp(jnp.minimum(divide(half_width, value), 1))
    high = jnp.where(clear, value * factor, value + (math.e - 1) * half_width)
    return jnp.where(clear, value / factor, 0 * value), high


@pytree
class Fit(Regression, NoiseFit):
    """A `Regression` with its `NoiseFit`. A batch of fits has a length and can be indexed.

    Attributes:
        log_likelihood: NaN unless `method="mle"`.
        model_errors: with averaged errors, the `Regression` that `noise` alone gives; else None.
        averaged_band: with averaged errors, the 95% range (2, J) of the family's wavelet variance;
            else None.

    Examples:
        >>> design = gx.design_matrix(51544.0 + np.arange(1000))
        >>> y = 5.0 * design[:, 1] + np.random.default_rng(0).normal(size=1000)
        >>> fit = gx.fit(y, design, gx.White() + gx.PowerLaw())
        >>> bool(fit.ok), fit.coefficients.shape
        (True, (6,))
    """

    log_likelihood: Array
    n_parameters: Array  # estimated coefficients and noise parameters
    model_errors: Regression | None = None
    averaged_band: Array | None = None

    shown: ClassVar[tuple[str, ...]] = (
        "status",
        "coefficients",
        "stderr",
        "noise",
        "noise_stderr",
        "n_observed",
    )

    @property
    def aic(self) -> Array:
        """Akaike's information criterion."""
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> Array:
        """The Bayesian information criterion."""
        arrays = jnp if isinstance(self.n_observed, Array) else np
        return self.n_parameters * arrays.log(self.n_observed) - 2 * self.log_likelihood
