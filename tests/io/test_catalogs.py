import pytest

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.io.catalogs import read_catalog
from gmwmx_jax.io.positions import read_positions

STEPS = (
    "AAAA  17MAY04  1  Antenna_Type_Changed\n"
    "bbbb  99JAN01  3  Software\n"
    "AAAA  11MAR11  2  5000.0  201.9  9.1 us1\n"
)


@pytest.mark.parametrize("content", [STEPS, STEPS.replace("  ", ",").replace(" ", ",")])
def test_ngl_steps(save, content):
    assert dict(read_catalog(save(content))) == {
        "AAAA": (Event(55631, "catalog", True, 9.1, 201.9), Event(57877, "catalog")),
        "BBBB": (Event(51179, "catalog"),),
    }


def test_a_bad_step_names_its_line(save):
    catalog = read_catalog(save(STEPS.replace("99JAN01", "99JAN41")))
    assert "bbbb" in catalog and len(catalog["aaaa"]) == 2
    with pytest.raises(InputError, match="line 2"):
        catalog["BBBB"]


def test_gage_offsets(save):
    content = (
        "GAGE Offset estimates\n.Site YYYY MM DD HR MN\n"
        " AAAA  2011 03 11  06 00  1 1 1 1 1 1  OffEq ! EQ Mw 9.1 at 120 km\n"
        " AAAA  2017 05 04  00 00  1 1 1 1 1 1  Break ! AN Antenna swap\n"
    )
    assert dict(read_catalog(save(content))) == {
        "AAAA": (Event(55631.25, "catalog", True, 9.1, 120), Event(57877, "catalog"))
    }


@pytest.mark.parametrize(
    "line",
    [
        *("Pier 7 2011-03-11", "pier 7,11MAR11 # mast", "Pier 7 55631", "Pier 7;11.03.2011"),
        *("Pier 7\t2011-03-11 00:00", "2011-03-11,Pier 7", "Pier 7 2011.18904 new antenna"),
    ],
)
def test_a_plain_list(save, line):
    (event,) = read_catalog(save(f"# offsets\nstation,date\n{line}\n"))["PIER 7"]
    assert event.mjd == pytest.approx(55631, abs=0.01) and event.source == "catalog"


@pytest.mark.parametrize("line", ["ZIMM", "ZIMM 03/04/2011", "ZIMM 40613", "ZIMM 2011 03 11"])
def test_an_unclear_entry_is_refused(save, line):
    with pytest.raises(InputError, match="line 2"):
        read_catalog(save(f"POTS 2010-01-01\n{line}\n"))


@pytest.mark.parametrize(
    "content", ["Pier 7 46.5 350.0\n", "Pier 7;46,5;-10\n", "lon,lat,name\n-10,46.5,pier 7\n"]
)
def test_positions(save, content):
    assert read_positions(save(content)) == {"PIER 7": (46.5, -10)}
