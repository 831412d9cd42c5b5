"""Recognise a trail's columns, XML elements and JSON members by their usual names."""

import re
from enum import IntEnum
from functools import lru_cache


class Quantity(IntEnum):
    """A number that is computed from positions. Layouts store these values."""

    SPEED = 0
    COURSE = 1
    DISTANCE = 2  # at one fix: of the last step, or so far
    LENGTH = 3  # of a whole line
    MIN_LAT = 4
    MIN_LON = 5
    MAX_LAT = 6
    MAX_LON = 7


_UNIT = r"(?:e7|deg|degrees?|dd|wgs84)?"
_OF = r"(?:gps|geo|position|pos|location|loc|venue|place|decimal|coords?|point)?"
_AXES = (
    re.compile(_OF + r"(?:lat|latitude)" + _UNIT),
    re.compile(_OF + r"(?:lon|lng|long|longitude)" + _UNIT),
)
_QUANTITIES = {
    Quantity.SPEED: re.compile(
        r"(?:gps|ground|enhanced)?(?:speed|velocity|vel|sog)"
        r"(?:ms|mps|kmh|kph|mph|kn|kts|knots|meterspersecond)?"
    ),
    Quantity.COURSE: re.compile(r"(?:gps)?(?:course|heading|bearing|cog)(?:deg|degrees)?"),
    Quantity.DISTANCE: re.compile(
        r"(?:total|cum|cumulative|step)?(?:distance|dist|length)(?:m|km|mi|miles|meters|metres)?"
    ),
}
_TIME = re.compile(
    r"(?:utc|local|gps|checkin|recorded|created)?"
    r"(?:time|timestamp|datetime|ts|when|(?<=ed)at)(?:utc|local|ms|s|iso)?"
)
_MAP_AXES = tuple(re.compile(f"{_OF}{axis}(?:coord|coordinate)?{_UNIT}") for axis in "yx")
# These two decide which members of a GeoJSON line are read as columns. Stored layouts refer to
# those columns by position, so the patterns must not change.
_PERSON = re.compile(
    r"(?:user|person|subject|device|vehicle|participant|individual|animal)"
    r"(?:id|name|(?:local)?identifier)?|uid"
)
_TAG = re.compile(r"(?:tag|collar|tracker|bird|driver|taxi)(?:id|(?:local)?identifier)?|mmsi|imei")
_TRIP = re.compile(r"(?:trajectory|traj|trip|track|trk|segment|trkseg|trackseg)(?:f?id|no)?|tid")
_CELL_CODE = re.compile(r"(?:geohash|mgrs|pluscode|quadkey|gridref)\w*|(?:h3|s2)(?:index|cell|id)")
_VENUE = re.compile(r"venue|^(?:place|poi(?!nt)|spot|business)|categor|^loc(?:ation)?id$")
_DESCRIPTIONS = re.compile(r"address|^(?:name|sym|desc|ele)$")


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """Return a name in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def axis_of(name: str) -> int | None:
    """Return 0 if this names a latitude, 1 if a longitude, and otherwise None."""
    return next((i for i, axis in enumerate(_AXES) if axis.fullmatch(plain(name))), None)


def map_axis_of(name: str) -> int | None:
    """Return 0 if this names a Y coordinate, 1 if an X, and otherwise None. Units are unknown."""
    return next((i for i, axis in enumerate(_MAP_AXES) if axis.fullmatch(plain(name))), None)


def is_e7(name: str) -> bool:
    """Tell whether this names a coordinate written in whole ten-millionths of a degree."""
    return plain(name).endswith("e7")


@lru_cache(maxsize=4096)
def quantity_of(name: str) -> Quantity | None:
    """Return the speed, course or distance that this names, or None."""
    return next((q for q, spelt in _QUANTITIES.items() if spelt.fullmatch(plain(name))), None)


@lru_cache(maxsize=4096)
def is_time(name: str) -> bool:
    """Tell whether this names the time of a position."""
    return bool(_TIME.fullmatch(plain(name)))


def is_person(name: str) -> bool:
    """Tell whether this names the id of whoever was tracked: a person, an animal or a vehicle."""
    return bool(_PERSON.fullmatch(plain(name)))


def is_household(name: str) -> bool:
    """Tell whether this names the id of a household."""
    return plain(name) in ("hhid", "householdid")


def is_tag(name: str) -> bool:
    """Tell whether this names something that one individual carries, such as a collar or tag."""
    return bool(_TAG.fullmatch(plain(name)))


def is_trip(name: str) -> bool:
    """Tell whether this names the id of a trip, track or segment."""
    return bool(_TRIP.fullmatch(plain(name)))


def is_cell_code(name: str) -> bool:
    """Tell whether this names a code for a cell of the map, such as a geohash."""
    return bool(_CELL_CODE.fullmatch(plain(name)))


def is_venue(name: str) -> bool:
    """Tell whether this names a venue or its category, which only check-ins have."""
    return bool(_VENUE.search(plain(name)))


def describes_place(name: str) -> bool:
    """Tell whether, in check-ins, a column of this name describes the place and not the visit."""
    return is_venue(name) or axis_of(name) is not None or bool(_DESCRIPTIONS.search(plain(name)))
