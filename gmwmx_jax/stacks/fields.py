"""What a stack's fit gives for each point: the names, the units and the values."""

from collections.abc import Callable, Container, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from gmwmx_jax.estimator.results import Fit, Status
from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.tabular import season_name
from gmwmx_jax.noise.base import Noise, Process
from gmwmx_jax.noise.names import process_name
from gmwmx_jax.stacks.model import Model
from gmwmx_jax.stacks.trajectory import Size

EMPTY, MASKED, REFERENCE, WILD_VALUE = 20, 21, 22, 23
#: The words for a point's status: those of a fit, the reasons for none, and a doubt of the data.
STATUSES = {int(status): status.name.lower() for status in Status}
STATUSES |= {EMPTY: "empty", MASKED: "masked", REFERENCE: "reference", WILD_VALUE: "wild_value"}
#: The attributes that a table repeats in every row, since it has no other place for them.
ROW_NOTES = ("reference_longitude", "reference_latitude", "reference_radius", "north_velocity")


class Field(NamedTuple):
    name: str
    units: str
    of: Callable[[Fit], Any]  # from a batch of fits in NumPy


def variables(model: Model) -> dict[str, dict[str, Any]]:
    """The results' names and attributes, in their order."""
    found: dict[str, dict[str, Any]] = {
        field.name: {"units": field.units}
        for noise in model.noises
        for field in fields(model, noise)
    }
    if len(model.noises) > 1:
        names = ("+".join(map(process_name, noise)) for noise in model.noises)
        found["noise_model"] = _flags(dict(enumerate(names, 1)) | {0: "none"})
    return found | {"n_observed": {}, "status": _flags(STATUSES)}


def velocity_names(results: Container[Any]) -> list[str]:
    """Those of one track's results, or of two tracks'."""
    return ["velocity"] if "velocity" in results else ["east_velocity", "up_velocity"]


def _flags(words: dict[int, str]) -> dict[str, Any]:
    return {"flag_values": np.array([*words], np.int32), "flag_meanings": " ".join(words.values())}


def fields(model: Model, noise: Noise) -> Iterator[Field]:
    rate = f"{model.unit}/yr"
    yield from _size(Size("velocity", "mm/yr", {1: 1.0}), model.unit)
    yield Field("velocity_low", rate, lambda fit: fit.coefficients[:, 1] - _half_width(fit))
    yield Field("velocity_high", rate, lambda fit: fit.coefficients[:, 1] + _half_width(fit))
    for number, days in enumerate(model.trajectory.periods):
        column = model.trajectory.wave_column(number)
        yield from _wave(f"{season_name(days)}_amplitude", model.unit, column)
    for size in model.trajectory.sizes:
        yield from _size(size, model.unit)
    names = list(map(process_name, noise))
    for index, process in enumerate(noise):
        repeats = names[:index].count(names[index])
        yield from _process(names[index] + f"_{repeats + 1}" * bool(repeats), process, index, model)


def _size(size: Size, unit: str) -> Iterator[Field]:
    columns, weights = [*size.weights], np.array([*size.weights.values()])

    def sigma(fit: Fit) -> np.ndarray:
        return np.sqrt(fit.covariance[:, columns][:, :, columns] @ weights @ weights)

    units = size.unit.replace("mm", unit, 1)
    yield Field(size.name, units, lambda fit: fit.coefficients[:, columns] @ weights)
    yield Field(f"{size.name}_sigma", units, sigma)


def _half_width(fit: Fit) -> np.ndarray:
    return stdtrit(np.minimum(fit.dof[:, 1], 1e9), 0.975) * fit.stderr[:, 1]


def _wave(name: str, units: str, column: int) -> Iterator[Field]:
    pair = slice(column, column + 2)

    def sigma(fit: Fit) -> np.ndarray:
        phase = np.arctan2(*fit.coefficients[:, pair].T)
        along = np.stack([np.sin(phase), np.cos(phase)], 1)
        return np.sqrt(np.einsum("bi,bij,bj->b", along, fit.covariance[:, pair, pair], along))

    yield Field(name, units, lambda fit: np.hypot(*fit.coefficients[:, pair].T))
    yield Field(f"{name}_sigma", units, sigma)


def _process(name: str, process: Process, index: int, model: Model) -> Iterator[Field]:
    """Its amplitude as a station's is given, and its other parameters."""

    def amplitude(fit: Fit) -> np.ndarray:
        own = fit.noise[index]
        return np.sqrt(own.sigma2) * (model.sampling.period / YEAR) ** (-getattr(own, "d", 0) / 2)

    def parameter(key: str, place: int) -> Callable[[Fit], np.ndarray]:
        return lambda fit: getattr(fit.noise[index], key).reshape(len(fit), -1)[:, place]

    d = getattr(process, "d", 0)
    power = "/yr^(d/2)" if d is None else f"/yr^{d / 2:.3g}" * bool(d)
    yield Field(f"{name}_amplitude", model.unit + power, amplitude)
    for key, shape in process.shapes().items():
        for place in range(1 if shape.size is None else shape.size):
            label = f"{name}_{key.rstrip('_')}" + f"_{place + 1}" * (shape.size is not None)
            yield Field(label, "1", parameter(key, place))
