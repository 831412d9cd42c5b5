"""Garmin's TCX: activities and courses."""

from collections.abc import Callable

from dyepack.domains.locations.reading.markup import MarkupReader
from dyepack.domains.locations.reading.names import Quantity
from dyepack.domains.locations.reading.trail import PositionRole, Token
from dyepack.files.sources import Limits
from dyepack.files.text import TextFile

_AXES = ("LatitudeDegrees", "LongitudeDegrees")
_ASIDE = ("BeginPosition", "EndPosition", "CoursePoint")


class TcxReader(MarkupReader):
    root, format = "trainingcenterdatabase", "TCX"

    def __init__(self, text: TextFile, limits: Limits, wanted: Callable[[str], bool]) -> None:
        super().__init__(text, limits, wanted)
        self._leaves: dict[str, Token] = {}
        self._line = self._lap_first = 0
        self._lap_length: Token | None = None

    def _opened(self, kind: str) -> None:
        if kind in ("trackpoint", "beginposition", "endposition", "coursepoint"):
            self._leaves = {}
        elif kind in ("activity", "course"):
            self._line += 1  # its laps are one path
        elif kind == "lap":
            self._lap_first, self._lap_length = len(self._trail), None

    def _closed(self, name: str) -> None:
        if self._is_leaf and name == "DistanceMeters" and self._open[-1:] == ["Lap"]:
            self._lap_length = self._inner()
        elif self._is_leaf:
            self._leaves[name] = self._inner()
        elif name == "Lap" and self._lap_length:
            self._trail.dependent(
                Quantity.LENGTH, self._lap_first, len(self._trail), self._lap_length
            )
        elif name == "Trackpoint" or name in _ASIDE:
            lat, lon = (self._leaves.pop(axis, (0, b"")) for axis in _AXES)
            if lat[1] and lon[1]:
                role = PositionRole.ASIDE if name in _ASIDE else PositionRole.LINE
                position = self._trail.add(lat, lon, role, self._line)
                for leaf, token in self._leaves.items():
                    self._describe(position, leaf, token)
