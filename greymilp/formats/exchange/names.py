"""Names that other solvers' readers take."""

import re
import unicodedata
from collections.abc import Iterable

MAX_NAME = 80  # PuLP's LP writer refuses names past 100 characters
# Names that an LP reader would take for a number or a keyword.
_UNSAFE = re.compile(
    r"[\d_]|e\d|e$|inf|nan|(free|st|end|obj|rhs|bounds?|bin(ary|aries)?|gen(erals?)?|integers?"
    r"|semis?|sos|subject|such|(min|max)(imi[sz]e|imum)?)$",
    re.IGNORECASE,
)


def safe_names(names: Iterable[str]) -> list[str]:
    """Return distinct names that every MPS and LP reader takes. Plain names stay as they are."""
    safe: dict[str, None] = {}
    for place, name in enumerate(names, 1):
        letters = "".join(
            letter if letter.isascii() else f"u{ord(letter):x}"
            for letter in unicodedata.normalize("NFKD", name)
            if not unicodedata.combining(letter)
        )
        stem = re.sub(r"\W", "_", letters)[:MAX_NAME]
        stem = f"n_{stem}" if not stem or _UNSAFE.match(stem) else stem
        while stem in safe:
            stem = f"n{place}_{stem}"
        safe[stem] = None
    return list(safe)
