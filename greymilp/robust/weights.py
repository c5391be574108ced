"""Read the weights of `mean` and `cvar`, by position or by label."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.errors import OptionError
from greymilp.formats.history.keys import spelt
from greymilp.modeling.checks import finite_array

BY_POSITION = "or give a list, which is paired by position"
SHOWN = 5  # labels in a message


def read_weights(weights: Any, labels: Sequence[Hashable], over: str) -> Floats:
    """Return each case's share of the weight, in the order of `labels`.

    The labels are θ if `over` is "theta".
    """
    is_theta, count = over == "theta", len(labels)
    places: Sequence[Hashable] = range(count)
    if isinstance(weights, Mapping) or (hasattr(weights, "items") and hasattr(weights, "iloc")):
        if getattr(weights, "ndim", 1) == 1:  # a DataFrame is refused below, by its shape
            weights, places = _in_order(weights, labels, is_theta), labels
    elif hasattr(weights, "__next__"):
        weights = list(weights)
    given = finite_array(weights, "weights", OptionError)
    if given.shape != (count,):
        example = ", such as thetas=[0, 0.5, 1], weights=[1, 2, 1]" * is_theta
        raise OptionError(
            f"weights has shape {given.shape}, but there are {count:,} "
            f"{'values of theta' if is_theta else over}. Give a list with one weight for "
            f"each{example}."
        )
    for k in np.flatnonzero(given < 0)[:1]:
        raise OptionError(f"weights[{places[k]!r}] is {given[k]:g}. Use 0 or more.")
    if not given.any():
        raise OptionError("Every weight is 0. Make at least one positive.")
    given = given / given.max()  # so that the sum cannot overflow
    return np.asarray(given / given.sum())


def _in_order(weights: Any, labels: Sequence[Hashable], is_theta: bool) -> list[Any]:
    """Return the values of a Series or a mapping in the order of the cases."""
    keys, values = list(weights.keys()), [value for _, value in weights.items()]
    # pandas numbers a Series that was given no labels.
    is_unlabelled = type(weights.keys()).__name__ == "RangeIndex" and keys == [*range(len(keys))]
    if is_unlabelled and is_theta:
        return values
    for spell in (_rounded,) if is_theta else (lambda label: label, spelt):  # a CSV's are text
        own, theirs = [*map(spell, keys)], [*map(spell, labels)]
        if own == theirs:  # as for a column of the table, even if some labels are equal
            return values
        if set(own) == set(theirs) and len(own) == len(theirs) == len(set(own)):
            by_label = dict(zip(own, values, strict=True))
            return [by_label[label] for label in theirs]
    if is_unlabelled and not set(keys) & set(labels):
        return values
    raise OptionError(_mismatch(keys, labels, is_theta))


def _rounded(theta: Hashable) -> Hashable:
    """Let 0.3 name the θ that is 3 × 0.1."""
    return round(float(theta), 12) if isinstance(theta, Real) else theta


def _mismatch(keys: Sequence[Hashable], labels: Sequence[Hashable], is_theta: bool) -> str:
    spell, case = (_rounded, "theta") if is_theta else (spelt, "scenario")
    own, theirs = [*map(spell, keys)], [*map(spell, labels)]
    missing = _listed(labels, theirs, set(theirs) - set(own))
    extra = _listed(keys, own, set(own) - set(theirs))
    if missing or extra:
        faults = [f"has none for the {case} {missing}"] * bool(missing)
        faults += [f"names {extra}, which is no {case}"] * bool(extra)
        return f"weights {', and '.join(faults)}. Give each {case} one weight, {BY_POSITION}."
    repeated = {name for names in (own, theirs) for name, n in Counter(names).items() if n > 1}
    return (
        f"weights cannot be paired by label, because {_listed(labels, theirs, repeated)} stands "
        f"more than once. Make the labels differ, {BY_POSITION}."
    )


def _listed(labels: Sequence[Hashable], spellings: Sequence[Hashable], chosen: set[Any]) -> str:
    names = {
        name: repr(label) for label, name in zip(labels, spellings, strict=True) if name in chosen
    }
    more = f" and {len(names) - SHOWN:,} more" * (len(names) > SHOWN)
    return ", ".join([*names.values()][:SHOWN]) + more
