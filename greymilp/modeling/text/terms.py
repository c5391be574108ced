"""Numbers, runs of them and sums of terms as text, spelt as in model files."""

from collections.abc import Callable, Iterable

Term = tuple[str, float, float]  # a name, or "" for a constant, and the coefficient at θ = 0 and 1
Spelling = Callable[[float], str]
NOISE = 1e-11  # of a value: well within what the solver's checks allow
CLEAR_DIGITS = 3  # nines or zeros in a row, which are then taken to be no accident


def number_text(value: float) -> str:
    return f"{value + 0.0:.10g}"


def without_noise(value: float, digits: int, noise: float = NOISE) -> str:
    """Spell a computed value in up to so many digits, but in far fewer if only noise needs them.

    >>> without_noise(143.99999999999, 14), without_noise(1 / 3, 14)
    ('144', '0.33333333333333')
    """
    for fewer in range(1, digits):
        rounded = float(f"{value:.{fewer}g}")
        if abs(rounded - value) <= min(noise, 0.1 ** (fewer + CLEAR_DIGITS)) * abs(value):
            return f"{rounded:.{digits}g}"
    return f"{value:.{digits}g}"


def describe_stretches(ranges: Iterable[tuple[float, float]]) -> str:
    return ", ".join(
        f"{first:.10g}" if first == last else f"{first:.10g} to {last:.10g}"
        for first, last in ranges
    )


def sum_text(
    terms: Iterable[Term], spell: Spelling = number_text, spell_end: Spelling = number_text
) -> str:
    """Join terms with their signs. A coefficient that falls with θ is a subtracted interval.

    >>> sum_text([("x", -1, -1), ("y", 2, 3), ("z", -1, -4), ("", 5, 5)])
    '-x + [2, 3] y - [1, 4] z + 5'
    """
    words = []
    for name, start, end in terms:
        negated = start > end or (start == end and start < 0)
        low, high = (-start, -end) if negated else (start, end)
        factor = spell(low) if low == high else f"[{spell_end(low)}, {spell_end(high)}]"
        words += ["-" if negated else "+", "" if name and low == high == 1 else factor, name]
    if not words:
        return spell(0.0)
    return words[0].strip("+") + " ".join(filter(None, words[1:]))
