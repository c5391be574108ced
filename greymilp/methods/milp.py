"""The big-M MILP of a crisp problem: one binary per pair, which is 1 where the pair is tight."""

from typing import Any

import numpy as np
from scipy import sparse

from greymilp.backends import pulp_milp
from greymilp.backends.pulp_milp import Claim, Milp
from greymilp.deadline import Deadline
from greymilp.methods.big_m import BigMs
from greymilp.modeling.checks import Floats, Indices
from greymilp.problem.kkt import KKT
from greymilp.problem.linear import DriftingLP
from greymilp.tree import heuristics, integers
from greymilp.tree.findings import Findings
from greymilp.tree.lps import TwinLPs


def formulate(kkt: KKT, big_ms: BigMs) -> tuple[Milp, Indices]:
    """Return the scaled MILP, and the follower's variables that have a cover row.

    Columns: v, the multipliers, the binaries. Rows: the model's, stationarity, the slacks'
    big-Ms, the multipliers' big-Ms, the covers.
    """
    primal, dual, pairs = kkt.primal, kkt.dual, kkt.pairs
    rows, stationarity = _matrix(primal), _matrix(dual)
    entry, sign = kkt.entry[:pairs], kkt.sign[:pairs]
    slack_m, multiplier_m = big_ms.values
    # Each slack as constant + coefficients·v.
    coefficients = sparse.vstack([sparse.eye_array(primal.columns), -rows], format="csr")[entry]
    constants = sign * (
        np.append(np.zeros(primal.columns), primal.rhs[0])[entry] - kkt.limit[:pairs]
    )
    covers, covered = _covers(kkt)
    matrix = sparse.block_array(
        [
            [rows, None, None],
            [None, stationarity, None],
            [coefficients * sign[:, None], None, _diagonal(slack_m, pairs)],
            [None, _diagonal(np.ones(pairs), dual.columns), _diagonal(-multiplier_m, pairs)],
            [None, None, covers],
        ],
        format="csr",
    )
    relations = [np.where(primal.upper[primal.columns :] == 0, 0.0, -1.0), np.zeros(dual.rows)]
    relations += [np.full(2 * pairs, -1.0), np.ones(len(covered))]
    rhs = [primal.rhs[0], dual.rhs[0], slack_m - constants, np.zeros(pairs), np.ones(len(covered))]
    integer = np.arange(matrix.shape[1]) >= primal.columns + dual.columns
    integer[kkt.integers] = True
    milp = Milp(
        matrix,
        np.concatenate(relations),
        np.concatenate(rhs),
        np.append(primal.cost[0], np.zeros(dual.columns + pairs)),
        np.concatenate([primal.lower[: primal.columns], dual.lower[: dual.columns], [0] * pairs]),
        np.concatenate([primal.upper[: primal.columns], dual.upper[: dual.columns], [1] * pairs]),
        integer,
    )
    return milp, covered


def search(
    findings: Findings,
    big_ms: BigMs,
    solver: Any,
    deadlines: tuple[Deadline, Deadline],
    max_nodes: int | None,
) -> Claim:
    """Take the solver's binaries, solve the LP that they leave, and offer its point.

    The first deadline is the solver's, and the second the whole call's.
    """
    kkt = findings.kkt
    milp, _ = formulate(kkt, big_ms)
    units = np.ones(len(milp.cost))
    units[kkt.integers] = 1 / kkt.steps  # an integer must count in ones
    milp = milp.rescaled(np.ones(len(milp.rhs)), units)
    claim, values = pulp_milp.solve(milp, solver, deadlines[0], max_nodes)
    if values is not None:
        tight = np.flatnonzero(values[len(values) - kkt.pairs :] > 0.5)
        fixes = kkt.tightened(integers.rounded(kkt, values / units), tight)
        heuristics.offer_pattern(TwinLPs(findings, 0, deadlines[1]), fixes, "milp")
    return claim


def _covers(kkt: KKT) -> tuple[Any, Indices]:
    """Return the rows "some pair that blocks this variable's improving direction is tight"."""
    dual = kkt.dual
    gain = dual.rhs[0]
    blocks = dual.entries[0] * gain[dual.row] > 0
    covered = gain != 0
    covered[dual.row[dual.column >= kkt.pairs]] = False  # an equality blocks it for free
    kept = blocks & covered[dual.row]
    cells = np.ones(np.count_nonzero(kept)), (dual.row[kept], dual.column[kept])
    return sparse.csr_array(cells, (dual.rows, kkt.pairs))[covered], np.flatnonzero(covered)


def _matrix(lp: DriftingLP) -> Any:
    return sparse.csr_array((lp.entries[0], (lp.row, lp.column)), (lp.rows, lp.columns))


def _diagonal(values: Floats, columns: int) -> Any:
    places = np.arange(len(values))
    return sparse.csr_array((values, (places, places)), (len(values), columns))
