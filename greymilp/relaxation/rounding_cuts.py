"""Mixed-integer rounding (Marchand and Wolsey 2001) of single rows.

Let t >= 0 be each entry's distance from its nearer bound, in steps if it is integer. If a·t <= b,
and f and f0 are the fractions of a and b, then Σ g t <= ⌊b⌋. Here g is ⌊a⌋ + (f − f0)⁺ / (1 − f0)
for an integer, and min(a, 0) / (1 − f0) for the rest. Only rows that θ leaves alone are used.
"""

from collections.abc import Iterator

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.lp.highs import LPStatus
from greymilp.relaxation.cuts import Cut, Root
from greymilp.tolerances import ROUNDING

MAX_ROWS, MAX_CUTS = 150, 40  # in one round
MAX_ENTRIES = 5000
DIVISORS = 6
LEANS = (1.0, 100.0)  # count a fractional integer from its nearer bound, or from its upper one
AWAY = 0.02  # from a whole number
LARGEST = 1e6  # of b, past which its fraction is not sure


class RoundingCuts:
    def cuts(self, root: Root) -> Iterator[Cut]:
        kkt, lp, w = root.kkt, root.kkt.primal, root.w
        fractions = kkt.fractions(root.answer.v)
        loose = kkt.integers[np.argsort(-fractions)[: np.count_nonzero(fractions > AWAY)]]
        if root.answer.status is not LPStatus.OPTIMAL or not len(loose) or len(w) > MAX_ENTRIES:
            return
        start, end = root.ends
        drifts = (np.bincount(lp.row, start.entries != end.entries, lp.rows) > 0) | (
            start.rhs != end.rhs
        )
        rows = np.unique(lp.row[np.isin(lp.column, loose) & ~drifts[lp.row]])
        rows = rows[np.argsort(w[lp.columns + rows], kind="stable")[:MAX_ROWS]]
        rows = np.append(rows, ~rows[lp.upper[lp.columns + rows] == 0])  # an equality counts twice
        y = (rows[:, None] == np.arange(lp.rows)) - 1.0 * (~rows[:, None] == np.arange(lp.rows))
        whole = np.isin(np.arange(len(w)), kkt.integers)
        combined = start.combine_rows(y)
        sides, sizes = y @ start.rhs, np.abs(y) @ np.abs(start.rhs)
        best: dict[int, tuple[float, Floats, float]] = {}
        for lean in LEANS:
            with np.errstate(invalid="ignore"):
                from_upper = (lp.upper - w) < (w - lp.lower) * np.where(whole, lean, 1.0)
            origin, unit = np.where(from_upper, lp.upper, lp.lower), np.where(from_upper, -1.0, 1.0)
            unit[kkt.integers] *= kkt.steps
            free = np.isinf(origin)
            origin[free] = 0.0
            a, t = combined * unit * (lp.lower < lp.upper), (w - origin) / unit
            b = sides - combined @ origin + ROUNDING * (sizes + np.abs(combined) @ np.abs(origin))
            for row in np.flatnonzero(~a[:, free].any(axis=1)).tolist():
                used = np.flatnonzero(a[row])
                depth, g, most = _deepest(a[row, used], b[row], t[used], whole[used])
                if depth > (best[row][0] if row in best else 1e-3):
                    weights = np.zeros(len(w))
                    weights[used] = g / unit[used]
                    terms = weights * origin
                    best[row] = depth, weights, most + terms.sum() + ROUNDING * np.abs(terms).sum()
        for _, weights, most in sorted(best.values(), key=lambda cut: -cut[0])[:MAX_CUTS]:
            yield root.written_out(weights, most)


def _deepest(a: Floats, b: float, t: Floats, whole: Flags) -> tuple[float, Floats, float]:
    """Try a few divisors of the row. Return the best cut's depth at t, its g and its side."""
    sizes = np.unique(np.abs(a[whole & (t > AWAY)]))[::-1][:DIVISORS]
    divisors = np.append(np.outer([1, 0.5, 0.25], sizes), np.abs(a[whole]).max(initial=1.0))
    a, sides = a / divisors[:, None], b / divisors
    f0 = (sides - np.floor(sides))[:, None]
    usable = (np.minimum(f0, 1 - f0)[:, 0] > AWAY) & (np.abs(sides) < LARGEST)
    rest = np.maximum(1 - f0, AWAY)
    g = np.where(
        whole, np.floor(a) + np.maximum(a - np.floor(a) - f0, 0) / rest, np.minimum(a, 0) / rest
    )
    depths = usable * (g @ t - np.floor(sides)) / (np.linalg.norm(g, axis=1) + 1e-9)
    best = int(depths.argmax())
    return float(depths[best]), g[best], float(np.floor(sides[best]))
