"""The results JSON, and the journal that keeps a long run's work until it is written."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.results import NetworkResult, SeriesResult
from gmwmx_jax.io.files import writing
from gmwmx_jax.io.text import AnyPath

FORMAT_VERSION = 1
_FIELDS = {field.name for field in dataclasses.fields(SeriesResult)}


def to_json(network: NetworkResult) -> Iterator[str]:
    """In pieces: a line for each result, so that a large file stays easy to search and compare."""
    head = {
        "format_version": FORMAT_VERSION,
        "version": network.version,
        "settings": network.settings,
        "plate": network.plate,
    }
    yield f'{json.dumps(head)[:-1]},\n"results": [\n'
    for index, result in enumerate(network):
        yield ",\n" * (index > 0) + json.dumps(vars(result), allow_nan=False)
    yield "\n]}\n"


def _series(records: Iterable[dict[str, Any]]) -> list[SeriesResult]:
    known = ({k: v for k, v in record.items() if k in _FIELDS} for record in records)
    return [SeriesResult(**_implied(record) | record) for record in known]


def _implied(record: dict[str, Any]) -> dict[str, Any]:
    """What version 0.1 did not store: its error bars were always the model's."""
    if record.get("status") != "ok":
        return {}
    return {"errors": "model", "velocity_sigma_model": record.get("velocity_sigma")}


def load_results(path: AnyPath) -> NetworkResult:
    """Read the JSON that `gmwmx fit --format json` or `write_results` wrote.

    Args:
        path: the file, from this or any earlier release.

    Returns:
        The results as they were written.

    Examples:
        >>> mjd = 58000.5 + np.arange(1500)
        >>> station = gx.Station.from_arrays(mjd, np.random.default_rng(0).normal(size=1500))
        >>> network = gx.fit_network(station)
        >>> gx.write_results(network, "results.json")
        >>> gx.load_results("results.json") == network
        True
    """
    try:
        stored = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(path)) from None
    except json.JSONDecodeError as error:
        raise InputError(f"not a results JSON: {error.msg}", str(path), error.lineno) from None
    except UnicodeError:
        raise InputError("not a results JSON: it is not UTF-8 text", str(path)) from None
    except RecursionError:
        raise InputError("not a results JSON: it is nested too deeply", str(path)) from None
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int | float):
        raise InputError("not a results JSON: it has no format_version number", str(path))
    if version != FORMAT_VERSION:
        raise InputError(f"format_version {version} needs a newer gmwmx_jax", str(path))
    try:
        network = NetworkResult(
            _series(stored["results"]), stored["settings"], stored["version"], stored.get("plate")
        )
        for result in network:
            result.row()
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"the results are incomplete or damaged: {error}", str(path)) from None
    return network


class Journal:
    """Finished stations, one a line, beside the output. Each process appends to a file of its own.

    A line names the settings and the input that it came from, so old lines do no harm.
    """

    def __init__(
        self, output: Path, settings: dict[str, Any], version: str, process: int = 0
    ) -> None:
        self._output, self._settings, self._version = output, settings, version
        self._key = hashlib.sha256(
            json.dumps([version, settings], sort_keys=True).encode()
        ).hexdigest()
        self._path = output.with_name(f"{output.name}.{process}.partial")

    def _files(self) -> list[Path]:
        prefix = f"{self._output.name}."
        return [
            path
            for path in sorted(self._output.parent.glob("*.partial"))
            if path.name.startswith(prefix) and path.stem.removeprefix(prefix).isdigit()
        ]

    def append(self, results: list[SeriesResult]) -> None:
        line = json.dumps({"key": self._key, "results": [vars(result) for result in results]})
        with writing(self._path), self._path.open("a", encoding="ascii") as file:
            file.write(f"\n{line}")  # the break comes first, in case a kill cut the last line

    def saved(self, with_output: bool = True) -> dict[str, list[SeriesResult]]:
        """Results under the same settings by file, from the journals and a finished JSON output."""
        groups: list[list[SeriesResult]] = []
        try:
            earlier = load_results(self._output) if with_output else None
        except InputError:
            earlier = None  # not written yet, or another format
        # A plate is applied to finished results, so its choice does not matter here.
        aside = dict.fromkeys(("plate", "stable"))
        if earlier and (earlier.settings | aside, earlier.version) == (
            self._settings | aside,
            self._version,
        ):
            groups = [list(group) for _, group in groupby(earlier, lambda result: result.file)]
        for path in self._files():
            with path.open("rb") as file:
                for line in file:
                    try:
                        entry = json.loads(line)
                    except ValueError:
                        continue  # cut short: that station is fitted again
                    if entry["key"] == self._key:
                        groups.append(_series(entry["results"]))
        return {str(group[0].file): group for group in groups}

    def remove(self) -> None:
        for path in self._files():
            path.unlink()
