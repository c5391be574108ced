"""How numbers, signs and names are spelt in expression text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from greymilp.errors import FormatError
from greymilp.limits import MAX_MAGNITUDE
from greymilp.modeling.prices import Piece, Price, Scaled, Subject, dual_name, product_name
from greymilp.modeling.text.terms import sum_text
from greymilp.tolerances import net_sum

# One character for one, so that a place in the plain text is the same place in the user's.
_PLAIN = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F) if chr(code) != "｀"} | {
    ord(typeset): plain
    for plain, family in {
        "-": "−–‐‑‒﹣",
        "*": "×·⋅∗∙",
        "/": "÷∕",
        "≤": "≦⩽",
        "≥": "≧⩾",
        "[": "【",
        "]": "】",
        " ": "\u200b\u2060\ufeff",
    }.items()
    for typeset in family
}

MANTISSA = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)"
EXPONENT = r"[eE][+-]?[0-9]++"
NUMBER = re.compile(rf"[+-]?{MANTISSA}(?:{EXPONENT})?")
_FOREIGN = r"[^\x00-\x7f\s≤≥]"
NAME = re.compile(
    rf"(?:[A-Za-z_]|{_FOREIGN})(?:[A-Za-z0-9_.']|{_FOREIGN})*+(?:\[[^\[\]`]*+\]|\([^()`]*+\))*+"
)


def plain(text: str) -> str:
    """Replace typeset and full-width signs by the ones on a keyboard."""
    return text if text.isascii() else text.translate(_PLAIN)


def read_number(text: str) -> float:
    """Return the value of a decimal number, refusing one that a model cannot hold."""
    value = float(text)
    if abs(value) > MAX_MAGNITUDE:
        raise FormatError(
            f"The number {text[:40]} is larger than {MAX_MAGNITUDE:g}. Use larger units."
        )
    if value == 0 and text.lower().partition("e")[0].strip("+-0."):
        raise FormatError(f"The number {text[:40]} would round to 0. Use smaller units.")
    return value


def decimal_sum(values: Sequence[float]) -> float:
    """Add as the decimals are written, so that 1000.1 - 1000 is 0.1. Residue is zero."""
    return float(sum(Fraction(repr(value)) for value in values)) if net_sum(values) else 0.0


def shortest(value: float) -> str:
    """Return the shortest text that reads back as exactly this number."""
    return repr(value + 0.0).removesuffix(".0")


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


class Vocabulary:
    """The names of one model's variables or rows, and the spellings that they make ambiguous."""

    def __init__(self, names: Collection[str]) -> None:
        self.names = names
        # With both `x` and `2x` declared, a bare x may be a part of the longer name. This holds,
        # for each such x, its offset in the longer names and their lengths.
        self.enclosing: dict[str, set[tuple[int, int]]] = {}
        self._odd = {n for n in names if plain(n) != n or not NAME.fullmatch(n)}
        for name in self._odd:
            inner = NAME.search(plain(name))
            part = name[inner.start() : inner.end()] if inner else name
            if inner and part != name and part in names:
                self.enclosing.setdefault(part, set()).add((inner.start(), len(name)))

    def find(self, name: str) -> str | None:
        """Return the declared name that a bare name means, if exactly one fits."""
        return name if name in self.names else self._loose.get(_loose_key(name))

    def declares(self, name: str) -> bool:
        """Whether a bare name could mean a variable, or several."""
        return _loose_key(name) in self._loose

    @cached_property
    def _loose(self) -> dict[str, str | None]:
        found: dict[str, str | None] = {}
        for name in self.names:
            key = _loose_key(name)
            found[key] = None if key in found else name
        return found

    def subject_text(self, subject: Subject | None) -> str:
        """Spell what a coefficient multiplies, so that it reads back as the same."""
        if subject is None:
            return ""
        if isinstance(subject, Scaled):
            rest = self.subject_text(subject.subject)
            return self._name_text(subject.parameter.name) + (rest and f" * {rest}")
        if isinstance(subject, Piece):
            return self._piece_text(subject)
        if not isinstance(subject, Price):
            return self._name_text(subject.name)
        factors = list(map(self.subject_text, subject.variables))
        if (row := subject.row) is not None:
            is_simple = plain(row) == row and NAME.fullmatch(row) and not set(row) & set("()")
            is_bare = is_simple and not self.declares(dual_name(row))
            factors.insert(0, dual_name(row if is_bare else quoted(row)))
        return product_name(*factors)

    def _piece_text(self, piece: Piece) -> str:
        named = [[(self.subject_text(s), a, b) for s, a, b in terms] for terms in piece.arguments]
        first, *others = (sum_text(terms, self.number_text, shortest) for terms in named)
        if self.declares(piece.text([first, *others], shortest)):
            first = f"({first})"  # or it would read as the variable of that name
        return piece.text([first, *others], shortest)

    def _name_text(self, name: str) -> str:
        return quoted(name) if name in self._odd or name in self.enclosing else name

    def number_text(self, value: float) -> str:
        """Spell a number that is not negative so that it cannot be taken for a variable."""
        text = shortest(value)
        if "e" in text and self.find("e") is not None:
            text = np.format_float_positional(value, trim="-")
        while text in self.names:
            text = "0" + text
        return text


def _loose_key(name: str) -> str:
    """Ignore how accents are composed, the width of signs and the spaces in `flow[a, 3]`."""
    return re.sub(
        r" ?([\[\](),]) ?", r"\1", " ".join(unicodedata.normalize("NFC", plain(name)).split())
    )
