"""Look for a point of a region with a low value, by what each entry does alone. No proof."""

import math
from collections.abc import Callable

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.robust.box.region import Region
from greymilp.tolerances import RELATIVE_GAP

ROUNDS = 3
TIE_BREAK = 1e-5  # of the largest harm: enough to tip an entry that does none here


class Descent:
    def __init__(self, region: Region) -> None:
        self._region = region
        # The end that did harm before. It may do none here, and yet harm the next plan.
        self._harmful_end = np.zeros(len(region.origin))

    def run(self, values_at: Callable[[Floats], Floats], u: Floats, entries: Indices) -> Floats:
        """Move these entries from `u`, as far as does no good."""
        region, known = self._region, self._region.uncertainty
        least = float(values_at(u[None])[0])
        ends = [known.high, known.low]
        if region.budget is not None and region.budget < 1:
            moves = region.budget * (ends - known.nominal)
            ends = [*known.nominal + np.where(known.is_whole, np.trunc(moves), moves)]
        stops = np.array(ends + [known.nominal] * (not region.is_box))
        for _ in range(ROUNDS if math.isfinite(least) and len(entries) else 0):
            stop, place = np.nonzero(stops[:, entries] != u[entries])
            entry, singles = entries[place], np.tile(u, (len(place), 1))
            singles[np.arange(len(entry)), entry] = stops[stop, entry]
            values, noise = values_at(singles), RELATIVE_GAP * abs(least)
            harm = np.zeros(stops.shape)
            harm[stop, entry] = np.nan_to_num(least - values, posinf=0.0, neginf=0.0)
            largest = np.abs(harm).max() or 1.0
            harm[np.abs(harm) <= noise] = 0.0
            harm[stop, entry] += 10 * largest * (values == -math.inf)
            self._harmful_end += np.sign(harm[0] - harm[1])
            tip = TIE_BREAK * largest * np.sign(self._harmful_end)
            up, down = harm[:2] - harm[2:].sum(axis=0) + [tip, -tip]
            target = region.furthest(up, down)
            if region.is_box:
                target = np.where(np.isin(np.arange(len(u)), entries), target, u)
            # Moves may spoil each other, so also try the most harmful half, quarter and so on.
            rank = np.argsort(np.argsort(-np.where(target > u, harm[0], harm[1])))
            counts = len(u) >> np.arange(len(u).bit_length())
            points = np.where(rank < counts[:, None], target, u)
            points = points[np.sort(np.unique(points, return_index=True, axis=0)[1])]
            points = points[[region.holds(point) for point in points]]
            found = values_at(points) if len(points) else np.zeros(0)
            if not (found <= least + noise).any():
                break
            best = int(np.argmax(found <= np.nanmin(found) + noise))
            u, before, least = points[best], u, float(found[best])
            if least == -math.inf or np.array_equal(u, before):
                break
        return u
