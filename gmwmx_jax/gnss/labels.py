"""What a column's label says: a time, a component, its sigma, a unit."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

from gmwmx_jax.errors import InputError

COMPONENTS = ("east", "north", "up")
MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}

_COMPONENT_WORDS = {
    "east": "e de east easting eastward ew",
    "north": "n dn north northing northward ns",
    "up": "u du up upward ud vertical vert ver height h dh",
}
_OTHER_UPS = ("v", "dv", "z", "dz")  # which mean up only beside an east and a north
_SIGMA_WORDS = "s sd sig sigma std stdev stddev dev deviation err error unc uncertainty"
_UNIT_WORDS = {
    "mm": "mm millimeter millimeters millimetre millimetres",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "m": "m meter meters metre metres",
}
_PLAIN_WORDS = "d delta disp displacement pos position component residual local standard"
_TIME_WORDS = (
    "mjd datetime timestamp date datum fecha yyyymmdd yymmmdd ymd yyyyddd epoch jd "
    "decimal decyear decyr dyear time year yr yyyy yy t"
)
_CALENDAR_WORDS = (
    "quarter season month day days doy dow week gpsweek hour minute second sec hms hhmmss fraction"
)
_COORDINATES = {"x": "x", "y": "y", "z": "z", "lat": "lat", "latitude": "lat"}
_COORDINATES |= dict.fromkeys(("lon", "long", "lng", "longitude"), "lon")
_COORDINATE_FILLERS = (
    "n e m mm cm km meter meters metre metres deg degree degrees ecef itrf pos position coord "
    "coordinate geodetic geocentric"
)
# Words that may stand beside a latitude or a longitude: a datum, or how it was measured.
_ANGLE_FILLERS = re.compile(r"(wgs|nad|etrs|gda|itrf|igs|epsg)\d*|\d+|gps|gnss|dd|dec|decimal")
_OTHER_WORDS = "unnamed index id station site lat latitude lon long lng longitude flag quality"
_WORD = re.compile(r"[^\W_]+")
_CORRELATION = re.compile(r"(corr|rho|cov)|[rc]?(en|ne|eu|nu|xy|xz|yz|zx)$")


_PLACES = "station|site|sta|stn|point|pt|ps|pixel|well|gauge|benchmark|monument|location"
_STATION = re.compile(rf"(station|site|sta|stn)|({_PLACES})(id|name|code|no|nr|num|number)|pid")
_IDENTIFIER = re.compile(
    rf"({_PLACES}|marker|group|sensor|series)(id|name|code|no|nr)?|(object|row|[fgou]|uu)?id|idx"
    r"|name|code|key|no|nr|number|index|row|track"
)
# A unit that is joined to a name, as in `Xm` or `dNmm`. `sum` and `DEM` have none.
_JOINED_UNIT = re.compile(
    r"(?<![^\W_])((?i:d|delta|s|sd|sig|sigma|std|err)?)"
    r"((?i:east|north|up|height|[xyz])(?=(?i:[mc]?m))|[ENUH](?=[mc]?m)|[enu](?=[mc]m))"
    r"((?i:[mc]?m))(?![^\W_])"
)


def words(label: str) -> list[str]:
    return _WORD.findall(label.lower())


@lru_cache(maxsize=1024)
def _spaced(label: str) -> str:
    """Without brackets around the name itself, and with a space before a joined unit."""
    return _JOINED_UNIT.sub(r"\1\2 \3", re.sub(r"^\W*[(\[]([^)\]]*)[)\]]", r"\1 ", label))


def _name(label: str) -> str:
    """Less its unit or any other remark in brackets."""
    return re.sub(r"[(\[].*", "", _spaced(label))


def _own_words(label: str) -> list[str]:
    return words(_name(label))


@lru_cache(maxsize=1024)
def unit_of(label: str) -> str | None:
    """The unit in a label such as `East (mm)`, `up_m` or `Xm`."""
    rest = words(_spaced(label))[1:]
    return next((u for u, spelt in _UNIT_WORDS.items() if {*spelt.split()} & {*rest}), None)


@lru_cache(maxsize=1024)
def _meaning(label: str) -> tuple[str | None, bool]:
    """The component that a label names, and whether it is a sigma."""
    name = _name(label)
    plain = {*" ".join([_PLAIN_WORDS, *_UNIT_WORDS.values()]).split()}
    rest = [word for word in words(name) if word not in plain]
    is_sigma = bool({*rest} & {*_SIGMA_WORDS.split()}) or "σ" in name
    core = "".join(word for word in rest if word not in _SIGMA_WORDS.split()).replace("σ", "")
    core = {"eastwest": "ew", "northsouth": "ns", "updown": "ud"}.get(core, core)
    for component, spellings in _COMPONENT_WORDS.items():
        names = spellings.replace(" ", "|")
        if re.fullmatch(f"(d|delta)?({names})", core):
            return component, is_sigma
        if re.fullmatch(f"(s|sd|sig|sigma|std|err)({names})|({names})(sig|sigma|std|err)", core):
            return component, True
    return None, is_sigma


def component_of(label: str) -> str | None:
    """`east`, `north` or `up`, if the label names the values of one."""
    component, is_sigma = _meaning(label)
    return None if is_sigma else component


@lru_cache(maxsize=1024)
def is_sigma(label: str) -> bool:
    return _meaning(label)[1] or bool(
        re.fullmatch("(s|sd|sig|sigma)[xyz]", "".join(words(_name(label))[:1]))
    )


@lru_cache(maxsize=1024)
def coordinate_of(label: str) -> str | None:
    """`x`, `y`, `z`, `lat` or `lon`, if the label names the values of one."""
    rest = {*words(_name(label))} - {*_COORDINATE_FILLERS.split()}
    if any(_COORDINATES.get(word) in ("lat", "lon") for word in rest):
        rest = {word for word in rest if not _ANGLE_FILLERS.fullmatch(word)}
    core = re.sub("^(ecef|pos)|(ecef|pos|deg|wgs84)$", "", rest.pop()) if len(rest) == 1 else ""
    return _COORDINATES.get(core)


def standard_name(label: str) -> str:
    return component_of(label) or label


def is_station(label: str) -> bool:
    """Whether a label can only mean the name of a station or a point."""
    return bool(_STATION.fullmatch("".join(words(label))))


@lru_cache(maxsize=1024)
def is_identifier(label: str) -> bool:
    """Whether a label names or numbers something, as `sensor_id` does, and measures nothing."""
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label))
    is_named = parts[-1:] in (["id"], ["name"], ["code"]) or parts[:1] in (["id"], ["name"])
    is_known = is_station(label) or bool(_IDENTIFIER.fullmatch("".join(parts)))
    return (is_named or is_known) and not unit_of(label)


@lru_cache(maxsize=1024)
def is_calendar(label: str) -> bool:
    """Whether a label names a time or a part of one."""
    return "".join(words(label)[:1]) in f"{_TIME_WORDS} {_CALENDAR_WORDS}".split()


def is_height(label: str) -> bool:
    return component_of(label) == "up" and words(_name(label))[0] in ("h", "height")


def time_labels(labels: Sequence[str]) -> list[str]:
    """The labels that are like a time. An MJD comes first, since it has only one reading."""
    spelt = sorted(((label, words(label)) for label in labels), key=lambda pair: len(pair[1]) > 1)
    found = (label for word in _TIME_WORDS.split() for label, own in spelt if word in own)
    return list(dict.fromkeys(found))


def find_time_label(labels: Sequence[str]) -> str | None:
    return next(iter(time_labels(labels)), None)


def find_value_labels(labels: Sequence[str], is_whole: Callable[[str], bool] = bool) -> list[str]:
    """The labels of east, north and up, or else all that are not times, sigmas or the like.

    A label such as `gauge` names an id only if its column `is_whole`.
    """
    named = [label for label in labels if component_of(label)]
    if all(component_of(label) == "up" for label in named) and ["v"] in map(_own_words, labels):
        named = [label for label in named if _own_words(label) != ["u"]]  # a wind or a current
    if named:
        # Beside `up`, a `height` is the station's own and not a second series.
        heights = [label for label in named if is_height(label)]
        ups = [label for label in named if component_of(label) == "up"]
        return [label for label in named if label not in heights or ups == heights]
    return [
        label
        for label in labels
        if words(label)
        and words(label)[0] not in _OTHER_WORDS.split()
        and coordinate_of(label) not in ("lat", "lon")
        and not (
            is_calendar(label) or is_sigma(label) or (is_identifier(label) and is_whole(label))
        )
        and not any(map(_CORRELATION.match, words(label)))
    ]


def sibling_components(labels: Sequence[str]) -> dict[str, str]:
    """The label of each component, among labels that differ only in the word for it.

    Alone, `new_e` or `V` says little. Beside `new_n` or `N` it is clear. Empty unless there is just
    one such family.
    """
    families: dict[tuple[str, ...], dict[str, str]] = {}
    for label in (label for label in labels if not is_sigma(label)):
        parts = _own_words(label)
        for k, word in enumerate(parts):
            if component := component_of(word) or ("up" if word in _OTHER_UPS else None):
                family = families.setdefault((*parts[:k], "", *parts[k + 1 :]), {})
                if component not in family or word not in _OTHER_UPS:
                    family[component] = label
    whole = [family for family in families.values() if {"east", "north"} <= family.keys()]
    return whole[0] if len(whole) == 1 else {}


def name_components(labels: Sequence[str]) -> dict[str, str]:
    """Map each component's name to its label. A single series without a direction is `value`."""
    labels = [labels] if isinstance(labels, str) else labels
    if len(labels) == 1:
        return {component_of(labels[0]) or "value": labels[0]}
    chosen: dict[str, str] = {}
    for label in labels:
        if (name := standard_name(label)) in chosen:
            raise InputError(
                f"both {chosen[name]!r} and {label!r} could be {name}: choose with --columns"
            )
        chosen[name] = label
    return chosen


def find_sigma_labels(labels: Sequence[str], chosen: Mapping[str, str]) -> dict[str, str]:
    """The label of each chosen component's formal error, where there is one."""
    sigmas = [
        (_meaning(c)[0] or _axis(c), c) for c in labels if is_sigma(c) and c not in chosen.values()
    ]
    if len(chosen) == len(sigmas) == 1 and sigmas[0][0] is None:
        return dict.fromkeys(chosen, sigmas[0][1])
    return {component: label for component, label in sigmas if component and component in chosen}


def _axis(sigma_label: str) -> str | None:
    found = re.search(r"(?:\b|_|^s|sig|sigma|sd)([xyz])(?:\b|_)", _spaced(sigma_label).lower())
    return found[1] if found else None


def stated_unit(labels: Iterable[str]) -> str | None:
    """The one unit that the labels state, if they state any."""
    units = sorted({unit for label in labels if (unit := unit_of(label))})
    if len(units) > 1:
        raise InputError(
            f"the columns mix {' and '.join(units)}: choose those of one unit with --columns"
        )
    return units[0] if units else None


def unit_ratio(label: str, unit: str) -> float:
    """The factor that brings a column from its label's own unit, if it has one, to `unit`."""
    own = unit_of(label)
    return MILLIMETRES[own] / MILLIMETRES[unit] if own and unit in MILLIMETRES else 1.0
