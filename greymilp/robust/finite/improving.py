"""Improve a decision's plan by the search over plans, on an extensive form of some scenarios.

The form is only a guide: a plan counts once the incumbent has tried it in every scenario. A form
that has misled gets more of them. A search that has stalled starts again, in turn from a plan of
hindsight's and on a random part of the best plan.
"""

import logging
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.tables import search_table, solve_table
from greymilp.modeling.terms import LEADER_OBJECTIVE, Table
from greymilp.reductions.parts import curved_costs, linking_variables
from greymilp.robust.criteria import Criterion
from greymilp.robust.extensive_form import least_payoff, tail_payoff, weighted_payoff
from greymilp.robust.finite.adversary import ScenarioAdversary
from greymilp.robust.finite.held_replies import HeldReplies
from greymilp.robust.hindsight import Hindsight
from greymilp.robust.incumbent import Incumbent
from greymilp.robust.opening import Opening
from greymilp.robust.recourse.lessons import perturbed_at
from greymilp.robust.scenarios import Evaluation, Scenarios
from greymilp.settings import settings
from greymilp.tolerances import DEFAULT_GAP

log = logging.getLogger(__name__)

FIRST_TERMS, GROWTH = 6000, 3  # of a sample for a mean
FEWEST, MOST_AT_FIRST = 2, 100  # scenarios in it
MOST_ADDED = 16  # scenarios that one plan adds to the critical ones
TAIL_REACH = 2.0  # times the tail: the share of the weight that a sample is drawn from
GAIN = 1e-4  # of the score: a smaller one is no reason to go on
ROUND_SHARE = 0.4  # of a turn, so that a form which misleads leaves time for a better one
FEW_ROUNDS = 3  # in a row without a gain: one of each kind
FIT_WORK, FIT_SHARE = 5000, 0.2  # for a fit, which is hard only with integers or products
CLEARANCE_GROWTH, MOST_CLEARANCE = 10.0, 1e-2


class Improver:
    """It keeps what it has learnt of the scenarios from one turn to the next."""

    def __init__(self, scenarios: Scenarios, opening: Opening, hindsight: Hindsight) -> None:
        self._scenarios, self._opening, self._hindsight = scenarios, opening, hindsight
        terms = len(scenarios.table.row) + 1
        self._size = int(np.clip(FIRST_TERMS // terms, FEWEST, MOST_AT_FIRST))
        self._added = min(self._size, MOST_ADDED)
        self._most = max(int(settings().most_search_terms) // terms, FEWEST)
        self._critical: list[int] = []  # scenarios in which some plan did worst, the latest last
        self._tried: set[int] = set()  # scenarios whose plan of hindsight has been a start
        self._blame = np.zeros(len(scenarios))  # shares in the scores of the plans so far, summed
        self.has_run = False
        self._stalls = 0  # rounds in a row that found no plan to try
        self._random = np.random.default_rng(0)
        self._clearance = DEFAULT_GAP / 10  # by which a plan stands off ties that go against it

    def run(
        self,
        adversary: ScenarioAdversary,
        incumbent: Incumbent[Evaluation],
        budget: Budget,
        share: float,
        patience: int = FEW_ROUNDS,
    ) -> None:
        """Search for a `share` of the time, or until `patience` rounds in a row gain nothing."""
        self.has_run = True
        if not settings().plan_search or len(self._scenarios) == 1:  # one master does it all
            return
        opening, idle = self._opening, 0
        incumbent.offer(opening.nominal)
        own = self._scenarios.before_evaluation(budget).part(share)
        longest = ROUND_SHARE * own.remaining()
        if incumbent.best is None and opening.nominal is not None:
            self._mend(opening.nominal, adversary, incumbent, budget)
        if incumbent.best is not None and not incumbent.is_settled:
            self._fit(incumbent.best, adversary, incumbent, budget)
        while idle < patience and not (incumbent.is_settled or own.is_spent):
            if (guide := incumbent.best or opening.nominal or opening.fallback) is None:
                return
            before = incumbent.value
            if not self._round(guide, adversary, incumbent, own.part(at_most=longest), budget):
                return
            has_gained = incumbent.value - GAIN * abs(incumbent.value - adversary.level) > before
            idle = 0 if has_gained else idle + 1

    def _round(
        self,
        guide: Evaluation,
        adversary: ScenarioAdversary,
        incumbent: Incumbent[Evaluation],
        to_search: Budget,
        budget: Budget,
    ) -> bool:
        """Search on one form, and try its plan in every scenario if it beats the guide there.

        Return False if no other round can help.
        """
        self._learn(guide, adversary.criterion)
        places, criterion = self._sample(self._guiding(adversary.criterion, guide), guide)
        if not len(places):
            return False
        form = self._form(places, criterion, adversary.level, guide, to_search)
        start = self._start(form, guide)
        solved = search_table(form, to_search, start)
        promised, rival = solved.objectives[0], criterion.score(guide.payoffs[places])
        log.debug("A search in %d cases finds %g, against %g", len(places), promised, rival)
        if not promised - GAIN * abs(promised - adversary.level) > rival:
            self._stalls += 1
            if self._stalls % (2 * FEW_ROUNDS) == 0:  # a small sample may hide a small gain
                self._grow()
            return not math.isnan(promised) or self._stalls < FEW_ROUNDS
        before, self._stalls = incumbent.value, 0
        found = incumbent.try_plan(self._scenarios.plan_in(solved.values[0]), budget)
        self._mend(found, adversary, incumbent, budget)
        self._fit(found, adversary, incumbent, budget)
        self._add_blame(adversary.criterion, found)
        if not criterion.score(found.payoffs[places]) > rival:  # it lost its gain to a tie
            self._clearance = min(CLEARANCE_GROWTH * self._clearance, MOST_CLEARANCE)
        if not 2 * (incumbent.value - before) > promised - rival:
            self._grow()
        return True

    @cached_property
    def _holds_prices(self) -> bool:
        """Whether a polish could move no price, if the payoff stood in a row.

        It keeps a product in a row exact by holding one factor, and a quadratic follower's reply
        moves with every price.
        """
        table = self._scenarios.table
        has_products = table.on_product[table.terms_of(LEADER_OBJECTIVE)].any()
        return bool(settings().weighs_tails and has_products and len(curved_costs(table)))

    def _guiding(self, criterion: Criterion, guide: Evaluation) -> Criterion:
        """Return the criterion, or in its place a mean of the scenarios that have counted so far.

        As in fictitious play, earlier plans' tails keep some weight, or two would take turns.
        """
        is_mean = criterion.weights is not None and criterion.tail is None
        if is_mean or self._stalls % 2 or not self._holds_prices:
            return criterion
        self._add_blame(criterion, guide)
        total = self._blame.sum()
        return Criterion("mean", 0.0, self._blame / total) if total else criterion

    def _add_blame(self, criterion: Criterion, found: Evaluation) -> None:
        if np.isfinite(found.payoffs).all():
            self._blame += criterion.shares(found.payoffs)

    def _grow(self) -> None:
        self._size = min(GROWTH * self._size, self._most)

    @cached_property
    def _is_linking(self) -> Flags:
        table = self._scenarios.table
        linking = np.intersect1d(linking_variables(table), table.plan_columns)
        return np.isin(np.arange(table.leader_columns), linking)

    def _mend(
        self,
        found: Evaluation,
        adversary: ScenarioAdversary,
        incumbent: Incumbent[Evaluation],
        budget: Budget,
    ) -> None:
        """Learn from a plan. One that fails may only need more of what the follower cannot see."""
        self._learn(found, adversary.criterion)
        plan, places = self._scenarios.mended(found, ~self._is_linking, budget)
        self._add(places[: self._added])
        if plan is not None:
            incumbent.try_plan(plan, budget)

    @cached_property
    def _held(self) -> HeldReplies | None:
        held = HeldReplies(self._scenarios)
        is_small = held.terms <= settings().most_search_terms
        return held if settings().fits_to_replies and held.has_choice and is_small else None

    def _fit(
        self,
        found: Evaluation,
        adversary: ScenarioAdversary,
        incumbent: Incumbent[Evaluation],
        budget: Budget,
    ) -> None:
        """Fit to all scenarios what the follower cannot see. A sample fits that to its own few."""
        criterion, level = adversary.criterion, adversary.level
        if self._held is None or not np.isfinite(found.payoffs - criterion.shifts).all():
            return
        form = _form_of(*self._held.at(found), criterion, level)
        solved = solve_table(form, budget.part(FIT_SHARE).with_work(FIT_WORK))
        promised = solved.objectives[0]
        log.debug("A fit to the replies finds %g, against %g", promised, incumbent.value)
        if promised - GAIN * abs(promised - level) > incumbent.value:
            incumbent.try_plan(self._scenarios.plan_in(solved.values[0]), budget)

    def _learn(self, found: Evaluation, criterion: Criterion) -> None:
        """Note where a plan fails, and for a least score where it does worst."""
        with np.errstate(invalid="ignore"):  # unbounded, as hindsight is
            scores = found.payoffs - criterion.shifts
        places = np.flatnonzero(scores < math.inf if found.is_feasible else scores == -math.inf)
        if not len(places) or (found.is_feasible and criterion.weights is not None):
            return
        if self._scenarios.is_line or not found.is_feasible:  # neighbours would be alike
            parts = np.array_split(places, min(self._added, len(places)))
            self._add(np.array([part[scores[part].argmin()] for part in parts]))
        else:
            self._add(places[np.argsort(scores[places])[: self._added]])

    def _add(self, places: Indices) -> None:
        new = [place for place in places.tolist() if place not in self._critical]
        self._critical = [*self._critical, *new][-self._most :]

    def _sample(self, criterion: Criterion, guide: Evaluation) -> tuple[Indices, Criterion]:
        """Return the scenarios of the next form, and the criterion over them alone."""
        critical = np.unique(np.array(self._critical or [0], dtype=np.intp))
        if criterion.weights is None:
            shifts = np.broadcast_to(criterion.shifts, len(self._scenarios))
            critical = critical[np.isfinite(shifts[critical])]
            return critical, replace(criterion, shifts=shifts[critical])
        beyond = self._size // 2 if TAIL_REACH * (criterion.tail or 1.0) < 1 else 0
        is_line = self._scenarios.is_line
        drawn, shares = sample(criterion, guide, is_line, self._size - beyond, beyond)
        places = np.union1d(drawn, critical) if self._critical else drawn
        weights = np.bincount(places.searchsorted(drawn), shares, len(places)).astype(np.float64)
        return places, replace(criterion, weights=weights)

    def _start(self, form: Table, guide: Evaluation) -> Floats:
        """Return where to search from. After a stall, that may hold some of the form's columns."""
        outcomes, plan = self._hindsight.outcomes, guide.plan
        if self._stalls % FEW_ROUNDS == 2:
            held = np.setdiff1d(np.flatnonzero(~np.isnan(outcomes.objectives)), [*self._tried])
            if len(held):  # of the scenario where the guide does worst
                self._tried.add(place := int(held[guide.payoffs[held].argmin()]))
                return self._scenarios.plan_in(outcomes.values[place])
        if self._stalls:
            linking = self._random.permutation(np.flatnonzero(self._is_linking))
            kept = linking[: int(len(linking) * self._random.uniform(0, 0.6))]
            form.lower[kept] = form.upper[kept] = plan[kept]
        return plan

    def _form(
        self, places: Indices, criterion: Criterion, level: float, guide: Evaluation, budget: Budget
    ) -> Table:
        table, values = self._scenarios.table, self._scenarios.values(places.tolist())
        if self._scenarios.ties == "worst":  # the search lets ties go to the leader
            columns = guide.curve.take(places[:1]).columns(table)[0]
            perturbed = perturbed_at(table, self._clearance, values[0], columns, budget)
            table, values = perturbed.table, perturbed.at(values)
        return _form_of(table, values, criterion, level)


def _form_of(table: Table, values: Floats, criterion: Criterion, level: float) -> Table:
    if criterion.weights is None:
        return least_payoff(table, values, np.asarray(criterion.shifts), level, 0, math.inf)
    if criterion.tail is None:
        return weighted_payoff(table, values, criterion.weights)
    return tail_payoff(table, values, criterion.weights / criterion.tail, level, 0)


def sample(
    criterion: Criterion, guide: Evaluation, is_line: bool, size: int, beyond: int = 0
) -> tuple[Indices, Floats]:
    """Return scenarios at evenly spaced quantiles of the weight, and the weight each stands for.

    For a tail they are near the guide's. As another plan has another tail, `beyond` are added.
    """
    weights = criterion.weights
    assert weights is not None
    order = in_order(weights, guide, is_line and criterion.tail is None)
    if size + beyond >= len(order):
        return np.sort(order), weights[np.sort(order)]
    reach = min(TAIL_REACH * (criterion.tail or 1.0), 1.0)
    edges = np.linspace(0, reach, size + 1)
    edges = np.append(edges, np.linspace(reach, 1, beyond + 1)[1:])
    quantiles = order[np.cumsum(weights[order]).searchsorted((edges[:-1] + edges[1:]) / 2)]
    places, place_of = np.unique(quantiles, return_inverse=True)
    return places, np.bincount(place_of, np.diff(edges)).astype(np.float64)


def in_order(weights: Floats, guide: Evaluation, by_theta: bool) -> Indices:
    """Return the scenarios that have a weight, with like beside like."""
    places = np.flatnonzero(weights)
    return places if by_theta else places[np.argsort(guide.payoffs[places], kind="stable")]
