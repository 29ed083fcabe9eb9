"""What a column's heading says: which quantity it holds, of what, and in which unit."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple


def _spelt(factors: dict[str, float]) -> dict[str, float]:
    return {word: factor for words, factor in factors.items() for word in words.split()}


LENGTHS = {  # m
    **_spelt({"m": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3}),
    **_spelt({"ft foot feet": 0.3048, "in inch inches": 0.0254}),
    **{
        prefix + word: factor
        for prefix, factor in {"": 1.0, "centi": 1e-2, "milli": 1e-3, "kilo": 1e3}.items()
        for word in ("metre", "metres", "meter", "meters")
    },
}
_ANGLES = _spelt({"deg degree degrees dd °": 1.0, "rad radian radians": 180 / math.pi})  # degrees
_TIMES = _spelt({"s sec secs second seconds": 1.0, "ms": 1e-3, "min minute minutes": 60.0})  # s
AXES = ("x", "y", "z", "up", "down")
UNITS = {  # by quantity
    **dict.fromkeys((*AXES, "altitude"), LENGTHS),
    "latitude": _ANGLES | {"°n": 1.0},
    "longitude": _ANGLES | {"°e": 1.0},
    "pause": _TIMES,
}
METRIC = ("x", "y")
GEODETIC = ("latitude", "longitude")
OTHER = "other"  # known to be no coordinate, unlike a heading that is not understood

_QUANTITIES = {
    "x": "x east easting",
    "y": "y north northing",
    "z": "z",
    "up": "up",
    "down": "down",
    "latitude": "lat latitude",
    "longitude": "lon long lng longitude",
    "altitude": "alt altitude ele elev elevation height",
    "pause": "wait waiting pause dwell",
}
_QUANTITY_OF = {word: name for name, words in _QUANTITIES.items() for word in words.split()}
_POSITION = re.compile(r"p|t|pos\w*|translation|coord\w*|point")
# What may follow the quantity without being its unit.
_QUALIFIER = re.compile(
    r"pos\w*|coord\w*|axis|val(ue)?s?|ref|map|world|odom|global|local|enu|utm|wgs|gps|est|gt|true"
    r"|des(ired)?|goal|target|cent(er|re)|robot|path|wp|time|duration|a?msl|frame|offset|score"
    r"|[dikrtw]|\d+"
)
_DERIVED = re.compile(  # These have an x and a y too.
    r"vel\w*|speed|acc|accel\w*|jerk|d?dot|linear|angular|twist|orient\w*|quat\w*|rot|rotation"
    r"|euler|err|error|cov|covariance|std\w*|sigma|var|delta|gyro|mag|force|torque|normal|scale"
)
_DERIVED_SYMBOLS = set("vaqwbdf")  # as in v_x
_NO_COORDINATE = re.compile(
    r"t|s|time\w*|stamp|secs?|i|idx|index|id|n[or]|seq|step|unnamed|name|yaw|heading|theta|psi|phi"
    r"|angle|bearing|r|radius|range|dist\w*|v|[vaqd][xyzw]"
)
# Of those, the ones that no one would use for an axis. u and v, or i and j, may well be axes.
_NO_AXIS = re.compile(
    r"time\w*|zeit|temps|tiempo|stamp|secs?|idx|index|id|n[or]|seq|step|unnamed|name|yaw|heading"
    r"|theta|psi|phi|angle|bearing|vel\w*|speed|acc|accel\w*|orient\w*|quat\w*|rot|rotation"
)
_NO_AXIS_SYMBOL = re.compile(r"t|v ?[xyz]")
_OTHER_UNIT = re.compile(  # A word beside x that is none of these, nor a length, is no unit.
    r"px|pix\w*|cells?|tiles?|ticks?|counts?|steps?|yds?|yards?|mi|miles?|mils?|thou|nmi|pts?"
    r"|[µμundh]m|(micro|nano|deci)met\w+|microns?|deg\w*|°.?|rad|radians?|percent|mps|s"
)
_PLAIN = re.compile(r"(.*pos\w*[._ ]|p_?)?[xyz]([ _]*[(\[]?[mc]?m[)\]]?)?", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_JOINED = re.compile(r"(p|t|pos)?([xyz])(pos|coord|mm|cm|m)?")


class Heading(NamedTuple):
    """``/odom/position/x [mm]`` is the quantity x of the subject (odom, position), in mm."""

    quantity: str  # a key of UNITS, OTHER, or empty if it is not understood
    subject: tuple[str, ...] = ()
    unit: str = ""

    @property
    def owner(self) -> tuple[str, ...]:
        """The subject, without words that only say "position"."""
        return tuple(word for word in self.subject if not _POSITION.fullmatch(word))

    @property
    def has_odd_unit(self) -> bool:
        """Whether what stands in the place of its unit is none that the quantity can have."""
        return bool(self.unit) and self.unit not in UNITS.get(self.quantity, LENGTHS)


def parse(text: str) -> Heading:
    """Understand a heading such as ``x_m``, ``PosX (mm)`` or ``field.pose.position.x``."""
    unit = ""
    if (bracketed := _BRACKETED.fullmatch(text)) and not bracketed[2].isdigit():
        text, unit = bracketed[1], bare_unit(bracketed[2])
        said = _words(unit)
        if said and all(_QUALIFIER.fullmatch(word) or word in _QUANTITY_OF for word in said):
            unit = ""
    words = _words(text)
    found = [i for i, word in enumerate(words) if word in _QUANTITY_OF]
    if not found:
        unit = unit or next((word for word in words[-1:] if word in LENGTHS), "")
        if any(_NO_COORDINATE.fullmatch(word) or _DERIVED.fullmatch(word) for word in words):
            return Heading(OTHER, (), unit)
        return Heading("", (), unit)
    at = next((i for i in reversed(found) if words[i] in "xyz"), found[-1])
    before, after = words[:at], words[at + 1 :]
    if _is_derived(before, after):
        return Heading(OTHER, (), unit or next((w for w in after if w in LENGTHS), ""))
    if "in" in after[:-1]:  # x in mm
        after.remove("in")
    quantity = _QUANTITY_OF[words[at]]
    after = [word for word in after if _QUANTITY_OF.get(word) != quantity]
    unit = unit or " ".join(word for word in after if not _QUALIFIER.fullmatch(word))
    subject = before + [word for word in after if word not in unit.split()]
    return Heading(quantity, tuple(subject), unit)


def bare_unit(text: str) -> str:
    """Return the unit in a cell such as ``[mm]`` or ``in mm``. A dash stands for none."""
    return text.lower().strip("()[]{} .-").removeprefix("in ")


def rank(text: str) -> tuple[int, bool]:
    """Return what is lower for a heading that is surer to be the waypoint's own coordinate."""
    name = parse(text)
    if name.has_odd_unit:
        return 3, True
    if not name.subject or (is_plain(text) and not name.owner):
        return 0, not is_plain(text)
    return 1 if any(map(_POSITION.fullmatch, name.subject)) else 2, not is_plain(text)


def is_plain(text: str) -> bool:
    """Return whether a heading is a bare x, y or z, or that of a position, in a metric unit."""
    return bool(_PLAIN.fullmatch(text))


def is_no_axis(text: str) -> bool:
    """Return whether a heading surely names a time, a count, an angle, a velocity or a pause."""
    words = _words(_BRACKETED.sub(r"\1", text))
    is_symbol = bool(_NO_AXIS_SYMBOL.fullmatch(" ".join(words)))
    return is_symbol or any(map(_NO_AXIS.fullmatch, words)) or parse(text).quantity == "pause"


def may_scale(unit: str) -> bool:
    """Return whether the words beside a coordinate name a unit other than the metre."""
    return any(LENGTHS.get(word, 1) != 1 or _OTHER_UNIT.fullmatch(word) for word in unit.split())


def names_a_position(cells: Sequence[str]) -> bool:
    """Return whether these headings have both x and y, or both latitude and longitude."""
    quantities = {parse(cell).quantity for cell in cells}
    return quantities.issuperset(METRIC) or quantities.issuperset(GEODETIC)


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[XYZ])(?=[A-Z][a-z])", " ", text)
    words = re.findall(r"[^\W\d_]+|\d+|°[ne]?", spaced.lower())
    if any(word in _QUANTITY_OF for word in words):
        return words
    parts = (m.groups() if (m := _JOINED.fullmatch(word)) else [word] for word in words)
    return [part for each in parts for part in each if part]


def _is_derived(before: list[str], after: list[str]) -> bool:
    """Return whether the words around an x make it a velocity's, an orientation's or the like."""
    if before[-1:] in (["pos"], ["pose"], ["position"], ["translation"]):
        before = []  # What stands before that is a topic's name.
    is_symbol = bool(before) and before[0] in _DERIVED_SYMBOLS
    return is_symbol or any(map(_DERIVED.fullmatch, before + after))
