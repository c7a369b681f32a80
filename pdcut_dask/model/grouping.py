"""Names such as `p[2030,wind]`, grouped as their modeller declared them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

_INDEXED = re.compile(r"([^\[(]+)[\[(](.*)[\])](?:#\d+)?", re.DOTALL)
_NUMBERED = re.compile(r"(\D+?)[_.#]?(\d+(?:[_.][^\W_]+)*)")
_LISTED = 3


@dataclass
class Group:
    stem: str
    places: list[int] = field(default_factory=list)
    """Of its members, among the names that were grouped."""
    coordinates: list[str] = field(default_factory=list)
    first: str = ""
    """The whole name of the first."""

    def __len__(self) -> int:
        return len(self.places)

    def __str__(self) -> str:
        """Return the name with the span of each coordinate, such as `p[2030 … 2050, wind | sun]`."""
        if len(self) == 1:
            return self.first
        cells = [text.split(",") for text in self.coordinates]
        axes = zip(*cells, strict=True) if len(set(map(len, cells))) == 1 else [self.coordinates]
        return f"{self.stem}[{', '.join(_span(list(dict.fromkeys(axis))) for axis in axes)}]"


def grouped(names: Iterable[str]) -> list[Group]:
    """The groups come in the order of their first members. A scenario counts as a last coordinate."""
    groups: dict[str, Group] = {}
    for place, name in enumerate(names):
        own, at, scenario = name.rpartition("@") if "@" in name and name[-1] not in "])" else (name, "", "")
        found = _INDEXED.fullmatch(own) or _NUMBERED.fullmatch(own)
        stem, coordinates = (found[1], [found[2]]) if found else (own, [])
        if found and found.re is _NUMBERED:
            coordinates = re.split(r"[_.]", found[2])
        if (group := groups.get(stem)) is None:
            group = groups[stem] = Group(stem, first=name)
        group.places.append(place)
        group.coordinates.append(",".join([*coordinates, *[scenario] * bool(at)]))
    return list(groups.values())


def _span(values: Sequence[str]) -> str:
    if all(value.isdecimal() for value in values):
        values = sorted(values, key=lambda value: (len(value), value))
    return " | ".join(values) if len(values) <= _LISTED else f"{values[0]} … {values[-1]}"
