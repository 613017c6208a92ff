"""Properties of every reader: a round trip is exact, and damage never goes unmentioned."""

import gzip
import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.read import read

seeded = settings(derandomize=True, max_examples=25, deadline=None, database=None)


def attempt(path):
    try:
        return read(path)
    except InputError as error:
        assert error.file == str(path) and error.cause
        return None


@seeded
@given(st.integers(45000, 62000), st.lists(st.sampled_from([1, 1, 1, 2, 9, 400]), max_size=40))
def test_written_and_read_again_is_the_same(kind, simulated, save, first, steps):
    text, days, values = simulated(kind, first + np.cumsum([0, 1, 1, 1, *steps, 1]), seed=first)
    station = read(save(text))
    assert station.name == "TEST" and station.period == 1
    np.testing.assert_array_equal(station.mjd, np.arange(days[0], days[-1] + 1) + 0.5)
    assert np.isfinite(station.values[0]).sum() == len(days)
    found, values = station.values[:, days - days[0]], values[: len(station.values)]
    origin = (found - values)[:, :1] if kind == "txyz2" else 0
    np.testing.assert_allclose(found - origin, values, atol=1e-4)
    if kind not in ("mom", "table"):
        np.testing.assert_allclose(station.sigmas[:, 0], [1, 2, 4], rtol=1e-6)
    if kind in ("tenv3", "txyz2", "pos", "gage"):
        assert (station.latitude, station.longitude) == pytest.approx((46, -122), abs=1e-6)


@seeded
@given(st.floats(0, 1))
def test_a_truncated_file_gives_only_true_values(kind, simulated, save, fraction):
    text = simulated(kind)[0]
    whole, cut = read(save(text)), text[: int(fraction * len(text))]
    station = attempt(save(cut))
    assume(station is not None and cut.count("\n") > 6)
    n = len(station.mjd)
    np.testing.assert_allclose(
        station.values - station.values[:, :1], whole.values[:, :n] - whole.values[:, :1], atol=1e-4
    )
    begun = len(re.findall(r"^ ?(TEST|\d)(?!-character)", cut, re.M))
    assert station.warnings or np.isfinite(station.values[0]).sum() >= begun - (cut[-2] == "\n")


@seeded
@given(st.floats(0, 0.999), st.sampled_from([b"x", b"\x00", b"\xff", b"@ @", b'"', b"?\n"]))
def test_a_corrupted_file_warns_or_is_refused(kind, simulated, save, fraction, junk):
    data = simulated(kind)[0].encode()
    whole, at = read(save(data)), int(fraction * len(data))
    station = attempt(save(data[:at] + junk + data[at + 1 :]))
    if station is not None and not station.warnings:
        for name, values in zip(station.components, station.values, strict=True):
            if name in whole.components:
                np.testing.assert_array_equal(values, whole.values[whole.components.index(name)])
        np.testing.assert_array_equal(station.mjd, whole.mjd)


@settings(seeded, max_examples=200)
@given(st.text('0123456789 .,;-\t\n"#eJAN/:', max_size=80) | st.binary(max_size=80))
def test_any_content_gives_a_station_or_an_input_error(save, content):
    try:
        assert np.isfinite(read(save(content), unit="mm").values).any()
    except InputError as error:
        assert error.cause


def as_cells(text, separator, decimal="."):
    """The text as a spreadsheet saves it after splitting it into cells."""
    split = r", *" if "," in text else r" +"
    rows = [re.split(split, line.strip()) for line in text.splitlines()]
    width = max(map(len, rows))
    padded = (separator.join(row + [""] * (width - len(row))) for row in rows)
    return re.sub(r"(?<=\d)\.(?=\d)", decimal, "\n".join(padded)) + "\n"


RESAVINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page and title": lambda text: f"Zürich – Süd\n\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "empty rows": lambda text: text.replace("\n", "\n\n"),
    "lower case": str.lower,
    "upper case": str.upper,
    "no last line break": str.rstrip,
    "tabs": lambda text: as_cells(text, "\t"),
    "commas": lambda text: as_cells(text, ","),
    "semicolons": lambda text: as_cells(text, ";", ","),
    "tabs and decimal commas": lambda text: as_cells(text, "\t", ","),
    "spaces and decimal commas": lambda text: text if "," in text else as_cells(text, " ", ","),
}


@pytest.mark.parametrize("change", RESAVINGS)
def test_a_resaved_file_gives_the_clean_result(kind, simulated, save, change):
    text = simulated(kind)[0]
    clean, resaved = read(save(text)), read(save(RESAVINGS[change](text)))
    for field in ("mjd", "values", "sigmas", "components", "format", "latitude", "warnings"):
        np.testing.assert_array_equal(getattr(resaved, field), getattr(clean, field))
