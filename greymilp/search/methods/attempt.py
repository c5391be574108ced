"""The methods `milp` and `auto` at one θ: the MILP, then the proof that starts from its point."""

import contextlib
import importlib
import math

from greymilp.budget import Budget, BudgetSpentError
from greymilp.errors import OptionError, SolverError
from greymilp.lp.pulp_milp import Claim, Effort
from greymilp.notices import warn
from greymilp.options import Options
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.relaxation.structure import Structure
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Run
from greymilp.results.solution import BigM
from greymilp.search.follower import Follower
from greymilp.search.followers import follower_of
from greymilp.search.methods import big_m, milp
from greymilp.search.methods.formulation import Formulation, Switches, formulate
from greymilp.search.proof import prove
from greymilp.settings import settings

# `auto` hands over to `branch` past any of these, or else after `auto_milp_seconds`. The seconds
# seldom come first, which keeps results the same from run to run.
AUTO_NODES, AUTO_ENTRIES = 40, 300
AUTO_NODE_ENTRIES = 80_000  # nodes times entries
AUTO_INTEGERS = 40  # with more, CBC gets only a quick look
MILP_SHARE = 0.5  # of a time limit, when a proof must follow
DERIVATION_SHARE = 0.3  # of the MILP's time


class MilpAttempt:
    def __init__(
        self, options: Options, labels: Labels, problem: Problem, follower: Follower
    ) -> None:
        self._options, self._labels = options, labels
        self._problem, self._follower, self._incumbents = problem, follower, follower.incumbents
        self._capped = options.method == "auto" and options.certify
        self._big_ms: big_m.BigMs | None = None
        self._claim = Claim.STOPPED
        self._milp_cutoff = math.inf
        self.sample = follower_of(follower.kkt, follower.thetas, follower.budget)

    def solve(self) -> None:
        incumbents, options = self._incumbents, self._options
        if incumbents.proven[0]:
            return
        budget = self._follower.budget
        try:
            with contextlib.suppress(BudgetSpentError):
                self._solve_milp()
        except SolverError as error:
            if not self._capped or options.solver is not None:
                raise
            warn(f"{error} This solve went on with 'branch'.")
        finally:
            self._milp_cutoff = float(incumbents.cutoff[0])
        if budget.is_interrupted:  # the solver's own point is lost
            incumbents.adopt(self.sample.incumbents)
        if options.certify:
            prove(self._follower)
        elif self._claim is Claim.STOPPED and budget.remaining() < math.inf:
            raise BudgetSpentError

    def _solve_milp(self) -> None:
        options, follower = self._options, self._follower
        structure, budget = follower.structure, follower.budget
        is_own = options.solver is None and options.big_m is None
        if self._capped and is_own and len(follower.kkt.primal.row) > AUTO_ENTRIES / 4:
            return  # the MILP has several times the model's entries
        if follower.why_not_a_milp(self._problem, self._labels, options.big_m):
            if not is_own:
                warn("solver and big_m have no effect here, because this model is not one MILP.")
            return
        if self._capped and is_own and len(structure.strongest.kkt.primal.row) > AUTO_ENTRIES:
            return
        importlib.import_module("pulp")  # a slow first import must not use up the cap
        own = budget.part(
            MILP_SHARE if options.certify else 0.98,
            settings().auto_milp_seconds if self._capped else math.inf,
        )
        derivation = own.part(DERIVATION_SHARE)
        formulation, self._big_ms = prepare(
            self._problem, structure, options.big_m, derivation, self.sample, not self._capped
        )
        if options.certify:
            self._incumbents.raise_bounds(0, self.sample.incumbents.bound[0])
        effort = Effort(None, options.gap, cuts=self._big_ms.are_modest)
        if self._capped:
            entries, integers = formulation.milp.matrix.nnz, formulation.milp.integer.sum()
            nodes = min(AUTO_NODES, AUTO_NODE_ENTRIES // max(entries, 1))
            effort = Effort(nodes, options.gap, quick=bool(integers > AUTO_INTEGERS))
        self._claim = milp.search(follower, formulation, options.solver, own, effort)

    def run(self) -> Run:
        incumbents, cutoff = self._incumbents, self._incumbents.cutoff[0]
        agreed_unbounded = self._claim is Claim.UNBOUNDED and cutoff == -math.inf
        improved = bool(cutoff < self._milp_cutoff) and not agreed_unbounded
        if (
            self._capped
            and self._claim is Claim.STOPPED
            and (improved or cutoff == math.inf or incumbents.source[0] != "milp")
        ):
            return Run("branch")
        big_ms: tuple[BigM, ...] = ()
        if self._big_ms is not None:
            big_ms = describe_big_ms(self._problem, incumbents.kkt, self._labels, self._big_ms)
        if improved and incumbents.gap and self._milp_cutoff < math.inf:
            # The MILP may stop short of a better point, within the gap, without being wrong.
            allowed = incumbents.gap * abs(self._milp_cutoff + incumbents.kkt.offset[0])
            improved = bool(cutoff < self._milp_cutoff - allowed)
        return Run("milp", improved, big_ms, self._options.certify)


def require_milp(
    follower: Follower, problem: Problem, labels: Labels, big_m: float | None, user: str
) -> None:
    """Refuse, on behalf of `user`, a model whose KKT conditions are not linear."""
    if obstacle := follower.why_not_a_milp(problem, labels, big_m):
        raise OptionError(
            f"{user} {obstacle} Solve with method='auto' or 'branch' and the default "
            "certify=True, or save the model itself in place of its MILP."
        )


def prepare(
    problem: Problem,
    structure: Structure,
    fixed_m: float | None,
    budget: Budget,
    sample: Follower | None,
    thorough: bool,
) -> tuple[Formulation, big_m.BigMs]:
    """Return the MILP and its Ms. Without a `sample` to fill, it is the complete one, for export.

    With a fixed M it is the textbook's, so that the M means what the user expects.
    """
    if fixed_m is not None:
        structure = structure.unused()
    elif sample is None:  # its y must be the reply, and its objective the user's
        structure.opposed = None
    base = structure.strongest
    if thorough and fixed_m is None and not structure.is_all_hulls:
        structure = structure.probed(deep=bool(len(structure.kkt.integers)))
        base = structure.with_cuts(structure.strongest, conflicts=False)
    switches = Switches(base, structure.blocks, structure.limits, complete=sample is None)
    if fixed_m is None:
        big_ms = big_m.derive(structure, switches.needed, budget, sample, thorough)
    else:
        big_ms = big_m.fixed(problem, structure.kkt, fixed_m)
    return formulate(switches, big_ms), big_ms


def describe_big_ms(
    problem: Problem, kkt: KKT, labels: Labels, big_ms: big_m.BigMs
) -> tuple[BigM, ...]:
    values = big_ms.values * big_m.user_units(problem, kkt)[:, : kkt.pairs]
    return tuple(
        BigM(name, kind, float(values[side, pair]), bool(big_ms.proven[side, pair]))
        for pair, name in enumerate(multiplier_names(kkt, labels)[: kkt.pairs])
        for side, kind in enumerate(("slack", "multiplier"))
        if big_ms.used[side, pair]
    )


def multiplier_names(kkt: KKT, labels: Labels) -> list[str]:
    """Name each multiplier after its row, or as `y.lower` or `y.upper` after its bound."""
    columns = kkt.primal.columns
    return [
        labels.rows[entry - columns]
        if entry >= columns
        else f"{labels.variables[entry]}.{'lower' if sign > 0 else 'upper'}"
        for entry, sign in zip(kkt.entry.tolist(), kkt.sign, strict=True)
    ]
