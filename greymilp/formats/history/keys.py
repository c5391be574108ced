"""A model's parameters by family and key, and the ways in which tables spell keys and labels."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, lru_cache

from greymilp.formats.sheets import folded

# Headings never override what the cells show. They choose among readings that the cells allow.
LABEL_HEADERS = ("scenario", "label", "name")
SCENARIO_HEADERS = (
    *("scenario", "label", "case", "sample", "run", "date", "datetime", "timestamp"),
    *("year", "month", "week", "day"),
)
KEY_HEADERS = ("key", "hour", "hr", "h", "he", "t", "period", "slot", "interval")
WEIGHT_HEADERS = ("weight", "weights", "probability", "prob")
# Not 01/02/2024, whose order is unknown. That pairs only with the same text.
DATES = ("%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%d %B %Y")
HOURS, MINUTES = 24, 60
SHOWN = 4  # items of a list in a message

_WHOLE = re.compile(r"([+-]?\d{1,18})(?:[.,]0{1,2})?")
_MIDNIGHT = re.compile(r"(?<=\d)[ T]00:00(:00)?(Z|[+-]\d\d:\d\d)?$")
_CLOCK = re.compile(
    r"(?:(?P<date>.*\d),?[ T]+)?(?P<hour>\d\d?):(?P<minute>\d\d)(?::00(?:\.0+)?)?"
    r" ?(?P<half>[AaPp][Mm])? ?(?P<zone>Z|UTC|[+-]\d\d:?\d\d)?"
)


@dataclass(frozen=True)
class Clock:
    """A time of day, alone or in a timestamp. The date stays text, so its order is no matter."""

    date: str
    minutes: int
    zone: str

    @classmethod
    def of(cls, cell: object) -> Clock | None:
        if ":" not in (text := str(cell)) or not (found := _CLOCK.fullmatch(text)):
            return None
        hour = int(found["hour"])
        if found["half"]:
            hour = hour % 12 + 12 * (found["half"].lower() == "pm")
        zone = re.sub("Z|UTC", "+0000", found["zone"] or "").replace(":", "")
        return cls(found["date"] or "", hour * MINUTES + int(found["minute"]), zone)


def spelt(cell: object) -> str:
    """Return text that is the same for 7, 7.0 and "7", and for one date however it is written."""
    text = str(cell).strip()
    return text.removesuffix(".0") if _WHOLE.fullmatch(text) else _iso(_MIDNIGHT.sub("", text))


@lru_cache(2**12)
def _iso(text: str) -> str:
    for pattern in DATES if text[:1].isdigit() and ":" not in text else ():
        with contextlib.suppress(ValueError):
            return str(datetime.strptime(text, pattern).date())
    return text


def is_whole(text: str) -> bool:
    return _WHOLE.fullmatch(text) is not None


def listed(items: Iterable[object]) -> str:
    texts = [*map(str, items)]
    return ", ".join(texts if len(texts) <= SHOWN else [*texts[: SHOWN - 2], "…", texts[-1]])


class Keys:
    """The keys along one axis of a family, as text."""

    def __init__(self, family: str, keys: Sequence[str], needed: int) -> None:
        """A table must hold the first `needed`, and may hold the rest."""
        self.keys, self.needed = dict.fromkeys(keys), set(keys[:needed])
        self.are_numbers = all(map(is_whole, self.keys))
        self._family = folded(family)
        self._prefix = re.compile("|".join([re.escape(self._family), "hour", *KEY_HEADERS]))
        pairs = [(loose, key) for key in self.keys for loose in {*self._spellings(key)}]
        counts = Counter(loose for loose, _ in pairs)
        self._known = {loose: key for loose, key in pairs if counts[loose] == 1}
        self._read = {key: key for key in self.keys}

    def read(self, cell: object) -> str:
        """Return the key that a cell means, or else the cell's plainest spelling."""
        if (text := str(cell)) not in self._read:
            spellings = self._spellings(text)
            known = (self._known[loose] for loose in spellings if loose in self._known)
            self._read[text] = next(known, spellings[-1] if is_whole(spellings[-1]) else text)
        return self._read[text]

    def _spellings(self, text: str) -> list[str]:
        loose = folded(spelt(text))
        if clock := Clock.of(text):
            if not self.are_numbers:
                return [loose, f"{clock.minutes} minutes"]
            # More than 24 keys divide the day evenly, as 48 half hours do.
            step, rest = divmod(clock.minutes * max(len(self.keys), HOURS), HOURS * MINUTES)
            return [loose if rest else str(step)]
        stem, bracket, inner = loose.removesuffix("]").partition("[")
        if bracket:  # an entry's name, or a heading of two levels
            loose = inner if stem == self._family else f"{stem},{inner}"
        if self.are_numbers:
            word = loose.rstrip("0123456789")
            number = loose[len(word) :] if self._prefix.fullmatch(word) else loose
            if found := _WHOLE.fullmatch(number):
                return [str(int(found[1]))]
        return [loose]


@dataclass(frozen=True)
class Family:
    """The parameters that share a name before the bracket. A single one has the key ""."""

    name: str
    entries: dict[str, str]  # each parameter's name, by its key
    settled: Collection[str] = ()  # keys that `at` gave a value, which a table may still hold

    @property
    def is_single(self) -> bool:
        return "" in self.entries

    @cached_property
    def axes(self) -> list[tuple[Keys, ...]]:
        """The ways to give a key: whole, as `a,3`, or with each of its parts in its own place."""
        if self.is_single:
            return [()]
        keys, needed = [*self.entries, *self.settled], len(self.entries)
        parts = [key.split(",") for key in keys]
        whole = (Keys(self.name, keys, needed),)
        if len(lengths := set(map(len, parts))) > 1 or lengths == {1}:
            return [whole]
        return [whole, tuple(Keys(self.name, axis, needed) for axis in zip(*parts, strict=True))]


def families_of(names: Sequence[str], settled: Iterable[str]) -> dict[str, Family]:
    own = set(names)

    def grouped(some: Iterable[str]) -> dict[str, dict[str, str]]:
        groups: dict[str, dict[str, str]] = {}
        for name in some:
            stem, _, key = name[:-1].partition("[")
            is_entry = key and name.endswith("]") and stem not in own
            groups.setdefault(stem if is_entry else name, {})[key if is_entry else ""] = name
        return groups

    gone = grouped(settled)
    return {name: Family(name, group, gone.get(name, ())) for name, group in grouped(names).items()}
