"""What a column's label says: a time, a component, its sigma, a unit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from gmwmx_jax.errors import InputError

COMPONENTS = ("east", "north", "up")
MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}

_COMPONENT_WORDS = {
    "east": "e de east easting eastward ew",
    "north": "n dn north northing northward ns",
    "up": "u du up upward ud vertical vert ver height h dh",
}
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
_CALENDAR_WORDS = "month day days doy dow week gpsweek hour minute second sec hms hhmmss fraction"
_COORDINATES = {"x": "x", "y": "y", "z": "z", "lat": "lat", "latitude": "lat"}
_COORDINATES |= dict.fromkeys(("lon", "long", "longitude"), "lon")
_COORDINATE_FILLERS = (
    "n e m mm km deg degree degrees ecef itrf pos position coord coordinate geodetic"
)
_OTHER_WORDS = "unnamed index id station site lat latitude lon long longitude flag quality"
_CORRELATION = re.compile(r"(corr|rho|cov)|[rc]?(en|ne|eu|nu|xy|xz|yz|zx)$")


def words(label: str) -> list[str]:
    return re.findall(r"[^\W_]+", label.lower())


def unit_of(label: str) -> str | None:
    """The unit in a label such as `East (mm)` or `up_m`."""
    rest = words(label)[1:]
    return next((u for u, spelt in _UNIT_WORDS.items() if {*spelt.split()} & {*rest}), None)


@lru_cache(maxsize=1024)
def _meaning(label: str) -> tuple[str | None, bool]:
    """The component that a label names, and whether it is a sigma."""
    name = re.sub(r"[(\[].*", "", label)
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


def is_sigma(label: str) -> bool:
    return _meaning(label)[1] or bool(
        re.fullmatch("(s|sd|sig|sigma)[xyz]", "".join(words(label)[:1]))
    )


def coordinate_of(label: str) -> str | None:
    """`x`, `y`, `z`, `lat` or `lon`, if the label names the values of one."""
    rest = {*words(re.sub(r"[(\[].*", "", label))} - {*_COORDINATE_FILLERS.split()}
    core = re.sub("^(ecef|pos)|(ecef|pos|deg)$", "", rest.pop()) if len(rest) == 1 else ""
    return _COORDINATES.get(core)


def standard_name(label: str) -> str:
    return component_of(label) or label


def find_time_label(labels: Sequence[str]) -> str | None:
    """The label most like a time. An MJD comes first, since it has only one reading."""
    for word in _TIME_WORDS.split():
        for label in labels:
            if word in words(label):
                return label
    return None


def find_value_labels(labels: Sequence[str]) -> list[str]:
    """The labels of east, north and up, or else all that are not times, sigmas or the like."""
    if named := [label for label in labels if component_of(label)]:
        # Beside `up`, a `height` is the station's own and not a second series.
        heights = [label for label in named if words(label)[0] in ("h", "height")]
        ups = [label for label in named if component_of(label) == "up"]
        return [label for label in named if label not in heights or ups == heights]
    other = {*f"{_TIME_WORDS} {_CALENDAR_WORDS} {_OTHER_WORDS}".split()}
    return [
        label
        for label in labels
        if words(label)
        and words(label)[0] not in other
        and not is_sigma(label)
        and not any(map(_CORRELATION.match, words(label)))
    ]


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
    found = re.search(r"(?:\b|_|^s|sig|sigma|sd)([xyz])(?:\b|_)", sigma_label.lower())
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
