import datetime as dt

import numpy as np
import pytest

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.read import read

DAYS = [dt.date(2020, 1, 1) + dt.timedelta(n) for n in range(45)]
FIRST = 58849


def table(header, row, days=DAYS):
    return header + "\n" + "".join(row.format(d=d, n=n) + "\n" for n, d in enumerate(days))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d-%b-%y"),
        *("%d %B %Y", '"%b %d, %Y"', "%y%b%d", "%Y-%j", "%Y-%m-%d 00:00:00", "%Y-%m-%dT12:00Z"),
        *("%Y-%m-%dT14:00:00+02:00", "%m/%d/%Y 12:00 PM"),
    ],
)
def test_dates_in_common_spellings(save, spelling):
    station = read(save(table("Date,Up (mm)", f"{{d:{spelling}}},{{n}}")))
    np.testing.assert_array_equal(station.mjd, FIRST + 0.5 + np.arange(45))
    np.testing.assert_array_equal(station.values, [np.arange(45)])


@pytest.mark.parametrize(
    ("header", "row", "options", "components"),
    [
        ("year,month,day,dN,dE", "{d:%Y,%m,%d},0.5,{n}", {}, ("east", "north")),
        ("# year doy level", "{d:%Y %j} {n}", {}, ("value",)),
        ("time east (mm) sig_e", "{d} 12:00:00 {n} 0.5", {}, ("east",)),
        (",date,a,b", "{n},{d},{n},0.5", {}, ("a", "b")),
        ("when;a;b", "{d};0,5;{n}", {"columns": ["B"]}, ("value",)),
        ("", "7.5 {d} 0.5 {n}", {"time_column": 2, "columns": "e=4,n=3"}, ("east", "north")),
        ("a,b", "{n},{d:%Y_%d_%m}", {"time_column": "b", "time_format": "%Y_%d_%m"}, ("value",)),
        ("station,date,up", "ZIMM,{d},{n}", {}, ("up",)),
        ("site date e n", "ZIMM {d} {n}.0 1.5", {}, ("east", "north")),
    ],
)
def test_layouts(save, header, row, options, components):
    station = read(save(table(header, row)), unit="mm", **options)
    assert station.components == components and not station.warnings
    np.testing.assert_array_equal(station.mjd, FIRST + 0.5 + np.arange(45))
    np.testing.assert_array_equal(station.values[0], np.arange(45))


@pytest.mark.parametrize(
    ("first", "time_format"), [(FIRST, None), (2458850, None), (43831, "excel")]
)
def test_counts_of_days(save, first, time_format):
    rows = "".join(f"{first + n},{n}\n" for n in range(9))
    assert read(save(f"t,up_mm\n{rows}"), time_format=time_format).mjd[0] == FIRST + 0.5


@pytest.mark.parametrize("header", ["date,up_cm", "date,up\n,cm", "Units: centimetres\ndate,up"])
def test_a_stated_unit_is_used(save, header):
    assert read(save(table(header, "{d},{n}")), unit="m").values[0, 1] == 10


def test_a_header_overrides_the_order_of_a_neu_file(save):
    rows = "".join(f"{2020.0014 + n / 366:.4f} 1.5 2.5 3.5 0.1 0.2 0.3\n" for n in range(20))
    station = read(save(f"# year east north up se sn su\n{rows}"), unit="mm")
    assert station.values[:, 0].tolist() == [1.5, 2.5, 3.5]
    assert station.sigmas[:, 0].tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("date,up", "{d},{n}"), "--unit"),
        (
            table("date,up_mm", "{d:%d/%m/%Y},{n}", DAYS[:9]),
            "day first or month first: give --time",
        ),
        (table("date,up_mm", "4383{n},{n}", DAYS[:9]), "--time-format mjd, excel"),
        (table("", "{d},{n},1,2"), "--columns east=2,north=3,up=4"),
        (table("date,e_mm,n_m", "{d},{n},1"), "mix m and mm"),
        (table("site,date,up_mm", "S{n},{d},1"), "45 stations"),
        (table("date,up_mm", "{d},{n}").replace("01-05", "01-35"), "line 6: '2020-01-35' is not"),
        (table("date,up_mm", "{d},{n}").replace("2020-02-14", "9020-02-14"), "line 46: the epoch"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_unclear_is_refused_with_the_remedy(save, content, message):
    with pytest.raises(InputError, match=message):
        read(save(content))


def test_the_time_format_settles_day_or_month_first(save):
    path = save(table("date,up_mm", "{d:%d/%m/%Y},{n}", DAYS[:9]))
    assert read(path, time_format="dmy").period == 1
    assert read(path, time_format="mdy").period == 30.4375


def test_empty_cells_and_totals_are_reported(save):
    content = table("site,mjd,e_mm,n_mm", "A,588{d:%d},{n},1", DAYS[:20]) + "Total,1176210,190,20\n"
    station = read(save(content.replace(",3,1", ",,1")))
    assert np.isnan(station.values).sum() == 1 and len(station.mjd) == 20
    assert "summary" in station.warnings[0] and "1 value" in station.warnings[1]


def test_a_comma_that_may_separate_thousands_is_reported(save):
    assert "decimal mark" in read(save(table("date\tup_mm", "{d}\t6,849"))).warnings[0]


def test_a_column_that_may_be_a_misspelt_component_is_reported(save):
    station = read(save(table("date,east_mm,nrth_mm", "{d},{n},1")))
    assert station.components == ("east",) and "nrth_mm" in station.warnings[0]


@pytest.mark.parametrize("cell", ["(1.5)", "1.5-", '"(1,5)"', "\x1b[31m-1.5\x1b[0m"])
def test_negative_numbers_as_spreadsheets_and_terminals_show_them(save, cell):
    assert read(save(table("date;up_mm", "{d};" + cell))).values[0].tolist() == [-1.5] * 45


@pytest.mark.parametrize("note", ["a; b", "a\tb", "a | b", '"two\nlines"', "padded\0\0"])
def test_a_remark_on_every_row_does_not_set_the_separator(save, note):
    station = read(save(table("date,note,up_mm", "{d}," + note + ",{n}")))
    assert station.values[0].tolist() == list(range(45)) and not station.warnings
