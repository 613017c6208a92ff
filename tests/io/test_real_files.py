import re

import numpy as np
import pytest

from gmwmx_jax.io.catalogs import read_catalog
from gmwmx_jax.io.find import find_files
from gmwmx_jax.io.positions import read_positions
from gmwmx_jax.io.read import read


@pytest.fixture(scope="module")
def stations(shared):
    files, _ = find_files([shared / "data"])
    return {file.relative_to(shared / "data").as_posix(): read(file) for file in files}


def test_every_file_has_its_documented_rows_and_daily_span(shared, stations):
    listing = (shared / "data/README.md").read_text()
    rows = re.findall(r"^\| (\S+) \|.*?\| (\d+) \| (\d{4}-\S+) to (\S+) \|", listing, re.M)
    assert len(rows) > 30
    for name, count, first, last in rows:
        repeats = 302 if "QUEM" in name else 0
        assert np.isfinite(stations[name].values[0]).sum() == int(count) - repeats, name
        assert f"{first} to {last}" in repr(stations[name])


@pytest.mark.parametrize(
    "pair", [("tenv3/00NA.tenv3", "tenv/00NA.tenv"), ("tenv3/POTS.tenv3", "txyz2/POTS.txyz2")]
)
def test_two_formats_agree(stations, pair):
    one, other = (stations[name] for name in pair)
    np.testing.assert_array_equal(one.mjd, other.mjd)
    assert np.nanstd(one.values - other.values, axis=1).max() < 0.2
    assert np.nanmedian(one.sigmas / other.sigmas, axis=1) == pytest.approx(1, abs=0.01)


def test_a_change_of_whole_metres_is_kept(stations):
    north = stations["resaved/PNHG.ngl.csv"].values[1]
    assert np.nanmax(north) - np.nanmin(north) == pytest.approx(14000, abs=600)


def test_north_and_east_are_not_swapped(stations):
    station = stations["sopac_neu/bjfsCleanUnf.neu"]
    seen = np.isfinite(station.values[0])
    slopes = np.polyfit(station.mjd[seen] / 365.25, station.values[:2, seen].T, 1)[0]
    assert slopes == pytest.approx([30.4, -10.5], abs=0.3)


def test_catalogs_are_read_whole(shared):
    folder = shared / "data/catalogs"
    assert sum(map(len, read_catalog(folder / "steps.txt").values())) == 140837
    events = [e for found in read_catalog(folder / "cwu.kalts_nam14.off").values() for e in found]
    assert (len(events), sum(event.earthquake for event in events)) == (6850, 3453)
    positions = read_positions(folder / "DataHoldings.txt")
    assert len(positions) == 22274 and positions["00NA"] == (-12.4666, 130.844)
