"""Lists of offsets, edits and positions are split as tables are, and lose no row in silence."""

import re
import shlex

import numpy as np
import pytest

import gmwmx_jax as gx
from gmwmx_jax.errors import Note
from gmwmx_jax.gnss.edits import Edits
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.io.edits import edits_from, read_edits
from gmwmx_jax.io.positions import read_positions
from gmwmx_jax.network.metadata import Metadata

pytestmark = pytest.mark.filterwarnings("error")


def offsets(path):
    return {k: [(e.mjd, e.earthquake) for e in own] for k, own in gx.read_catalog(path).items()}


@pytest.mark.parametrize(
    "text",
    [
        "station,date,note\nQZOF,2016-11-14,antenna; radome\nQZOF,2018-02-06,earthquake",
        "station,date,note\nQZOF,2016-11-14,antenna\tradome\nQZOF,2018-02-06,an earthquake; far",
        "station,date,note\nQZOF,2016-11-14,a; b\nQZOF,2018-02-06,earthquake; 2",
        'station,date,note\nQZOF,2016-11-14,"two\nlines"\nQZOF,2018-02-06,"earthquake, far"',
        "QZOF,2016-11-14,antenna; radome\nQZOF,2018-02-06,earthquake",
        "QZOF 2016-11-14 antenna, radome\nQZOF 2018-02-06 earthquake, far",
        "note,date,station\nantenna,2016-11-14,QZOF\nearthquake,2018-02-06,QZOF",
        "note,date,station\nantenna #2,2016-11-14,QZOF\nearthquake, far,2018-02-06,QZOF",
        "note date station\nnew antenna 2016-11-14 QZOF\nearthquake 2018-02-06 QZOF",
        "# note, date, site\nantenna,2016-11-14,QZOF\nearthquake,2018-02-06,QZOF",
        "site date note\nQZOF 14 Nov 2016\nQZOF 2018-02-06 00:00 earthquake",
        "# date station\nQZOF 2016-11-14\nQZOF 2018-02-06 eq",
        "2016-11-14,QZOF,antenna\n2018-02-06,QZOF,earthquake",
        "Offsets\n\nid;Datum;Station;Art\n1;14.11.2016;QZOF;Antenne\n2;06.02.2018;QZOF;EQ\n;;;",
        "site|date|earthquake\nQZOF|11/14/2016|no\nQZOF|2/6/2018|yes",
        "site,year,month,day,magnitude\nQZOF,2016,11,14,\nQZOF,2018,2,6,6.4",
        "site\tyear\tdoy\ttype\nQZOF\t2016\t319\tno earthquake\nQZOF\t2018\t37\tearthquake",
        "sep=,\nsite,date,time,type\nQZOF,2016-11-14,00:00,\nQZOF,2018-02-06,00:00,eq",
        "```\nQZOF 14 Nov 2016\nQZOF Feb 6, 2018 earthquake\n```",
    ],
)
def test_offsets(save, text):
    assert offsets(save(text)) == {"QZOF": [(57706, False), (58155, True)]}


@pytest.mark.parametrize(
    "first", ["QZOF soon", "QZOF,2016-11-14\nstation,date", "note,date,site\n#2,2016-11-14,QZOF"]
)
def test_a_line_that_is_left_out_is_named(save, first):
    last = "mast,2018-02-06,QZOF" if first.startswith("note") else "QZOF,2018-02-06"
    with pytest.warns(UserWarning, match="1 line left out.*QZOF"):
        assert offsets(path := save(f"{first}\n{last}\n")) == {"QZOF": [(58155, False)]}
    (said,) = Metadata(path, None, None).warnings(gx.NetworkResult([], {}, ""), Settings())
    assert said.startswith(f"{path}: 1 line left out")


@pytest.mark.parametrize("row", ["QZOF,,antenna", ",2016-11-14,mast", "QZOF,soon,mast", "QZOF"])
def test_a_row_without_its_station_or_date_is_refused(save, row):
    with pytest.raises(gx.InputError, match="line 2"):
        gx.read_catalog(save(f"station,date,note\n{row}\nQZOF,2018-02-06,\n"))


def test_saved_offsets_before_1987_open(save):
    text = "# station, date (MJD) # day, and size\nPier 7,40000.500000,earthquake # 1968-05-24\n"
    assert offsets(save(text)) == {"PIER 7": [(40000.5, True)]}


EDITS = [
    ("PIER 7", ["exclude", "2002-01-02", "2002-10-31", "up"]),
    ("*", ["add", "log", "2010-01-20", "30.5"]),
]


@pytest.mark.parametrize(
    "text",
    [
        "'Pier 7' exclude 2002-01-02 2002-10-31 up # a, b; c\n* add log 2010-01-20 30.5",
        "Pier 7 exclude 2002-01-02,2002-10-31 up\n* add log 2010-01-20 30,5",
        "Pier 7;exclude;02.01.2002;31.10.2002;up\n*;add;log;20.01.2010;30,5\n;;;;",
        '"Pier 7","exclude","1/2/2002","10/31/2002","up"\n"*","add","log","1/20/2010","30.5"',
        "Pier 7\texclude\t2 Jan 2002\t31 Oct 2002\tup\n*\tadd\tlog.\tJan 20, 2010\t30.5",
        "station,edit\nPier 7,exclude 2002-01-02 2002-10-31 up\n*,add log 2010-01-20 30.5",
        "station edit\nPier 7 exclude 2002-01-02 2002-10-31 up\n* add log 2010-01-20 30.5",
        "Edits\nnote,days,to,from,component,kind,action,site\n"
        "ice; snow,,2002-10-31,2002-01-02,up,,exclude,Pier 7\n,30.5,,2010-01-20,,log,add,*",
        "site,verb,a,b,c\nPier 7,exclude,2002-01-02,2002-10-31,up\n*,add,log,2010-01-20,30.5",
    ],
)
def test_edits(save, text):
    said = []
    assert read_edits(save(text), said) == EDITS and not said


@pytest.mark.parametrize("name", ["O'Neil", "Lands End", "a #1, b.csv", "end", "*", "site", "7"])
def test_a_saved_edit_keeps_its_name(save, name):
    for line in ("automatic off", "add offset 55000.123456789 detected", "start 2011.5"):
        wanted = [(name.upper(), line.split())]
        assert read_edits(save(f"# gmwmx edits\n{shlex.quote(name)} {line}\n")) == wanted
        assert edits_from({name: f"{line} # why"}) == wanted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A add offset 40198", "line 1: 40198 was read as an MJD, 1968-12-08"),
        ("B frobnicate\nA add offset 2010-01-20", "1 line left out.*frobnicate"),
        ("A exclude 2010-01-20 2010-02-20 ice on the dome", "'ice on the dome' was taken for a"),
        ("site,edit,date,by\nA,start,2010-01-20,me", "not read: column by"),
    ],
)
def test_what_is_doubtful_in_edits_is_said(save, text, message):
    said = []
    assert len(read_edits(save(text), said)) == 1
    assert len(said) == 1 and re.search(message, said[0])


@pytest.mark.parametrize(
    "rest", ["add offset 2010.0 earthqake", "exclude 2010.0 2011.0 up and east"]
)
def test_a_slip_is_no_remark(save, rest):
    with pytest.raises(gx.InputError, match="line 1"):
        read_edits(save(f"A {rest}\n"))


def test_day_or_month_first_is_never_guessed(save):
    with pytest.raises(gx.InputError, match="line 1: .*day or month first"):
        read_edits(save("A add offset 03/04/2011\nA add offset 05/06/2012\n"))


@pytest.mark.parametrize(
    "text",
    [
        "note,lon,lat,site\nmast; old,7.5,46.5,Pier 7\n,,,POTS",
        "# name lon lat\nPier 7 7.5 46.5\nPOTS NaN NaN",
        "id;name;Latitude (deg);Longitude (deg)\n1;Pier 7;46,5;7,5\n2;POTS;n/a;n/a",
    ],
)
def test_positions(save, text):
    said = []
    assert read_positions(save(text), said) == {"PIER 7": (46.5, 7.5)}
    assert said == ["no position for POTS"]


FIRST = {
    "Ant Ht ": " 0.0000",
    "HtCod": "DHARP",
    "Ant N  ": " 0.0000",
    "Receiver Type       ": "MADE RX100",
    "Vers        ": "Nav  1.10",
    "SwVer": " 1.10",
    "Receiver SN ": "5001",
    "Antenna Type   ": "MADEANT100",
    "Dome ": "NONE",
    "Antenna SN  ": "7001",
}
SESSIONS = [  # what differs from the session before, and whether that is an offset
    ({}, False),
    ({"Vers": "Nav  1.20", "SwVer": " 1.20"}, False),
    ({"Antenna Type": "MADEANT200"}, True),
    ({"Antenna SN": "-----", "HtCod": "DHPAB"}, False),
    ({"Antenna SN": "7001", "Ant Ht": " 0.000"}, False),
    ({"Antenna SN": "7002"}, True),
    ({"Dome": "SCIS"}, True),
    ({"Ant Ht": " 0.0500"}, True),
    ({"Ant N": "-0.0100"}, True),
    ({"Receiver SN": "5002"}, True),
    ({"Receiver Type": "MADE RX200"}, True),
]


@pytest.mark.parametrize("separator", ["  ", "\t", ","])
@pytest.mark.parametrize("step", [1, -1])
def test_station_info_gives_offsets_for_changes_of_equipment(save, step, separator):
    labels, state = list(FIRST)[::step], {label.strip(): cell for label, cell in FIRST.items()}
    rows = [["*SITE", "Station Name", "Session Start    ", "Session Stop     ", *labels]]
    for day, (change, _) in enumerate([({}, False), *SESSIONS], 1):
        state |= change
        cells = [state[label.strip()].ljust(len(label)) for label in labels]
        rows.append(
            [" QZOF", "Made Hill   ", f"2016 {day:3}  0  0  0", "9999 999  0  0  0", *cells]
        )
    path = save("".join(separator.join(row) + "\n" for row in rows))
    wanted = [57388 + day for day, (_, is_offset) in enumerate(SESSIONS, 1) if is_offset]
    station = Metadata(path, None, None).complete(
        gx.Station.from_arrays(57388.5 + np.arange(9), np.ones(9), name="QZOF")
    )
    assert [event.mjd for event in station.events] == wanted
    assert isinstance(station.warnings[0], Note) and "4 sessions" in station.warnings[0]


def test_a_total_and_a_foreign_code_page_are_named(save):
    said, text = [], "name,lat,lon\n,deg,deg\nZIMM,46.5,7.5\nЛуни,1.5,2.5\nTotal,48.0,10.0\n"
    assert len(read_positions(save(text.encode("cp1251")), said)) == 2
    assert "not UTF-8" in said[0] and "as a summary" in said[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ZIMM 2011-03-11 2012-04-05", "a further date"),
        ("antenna,2011-03-11,ZIMM", "label the columns"),
        ("what,date,where\nantenna,2011-03-11,ZIMM", "column where was taken"),
        ("ZIMM,2011-03-11\nZIMM.,2012-03-11", "two stations"),
    ],
)
def test_what_is_doubtful_in_offsets_is_said(save, text, message):
    with pytest.warns(UserWarning, match=message):
        gx.read_catalog(save(text))


@pytest.mark.parametrize(
    "line", ["A exclude 2010.0 2011.0 'Mean Temp'", "A;exclude;2010.0;2011.0;Mean Temp"]
)
def test_a_component_of_several_words(save, line):
    ((_, words),) = read_edits(save(line))
    (edits := Edits()).apply(words)
    assert edits.spans[0].component == "Mean Temp"
    assert edits_from({"A": edits.lines}) == [("A", words)]


@pytest.mark.parametrize(
    "text", ["note,date,station\nmast,2016-11-14,QZOF\n", "A,add,offset,2011.5\nB,start,2011.5\n"]
)
def test_a_list_in_a_folder_is_no_station(save, tmp_path, text):
    save(text, "list.csv", tmp_path)
    assert gx.read_stations(tmp_path) == []
