"""Followers who share the leader's aim, against an enumeration of plans and vertices in SciPy."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint, milp

import greymilp as gm
from greymilp.budget import Budget
from greymilp.driver import shortcuts
from greymilp.modeling.model import data_of
from greymilp.reductions.aligned import is_aligned
from greymilp.robust.box.master import BoxMaster
from greymilp.robust.box.prover import Prover
from greymilp.robust.box.region import Region
from greymilp.robust.box.stages.duals import Dual

SITES, CUSTOMERS = 3, 3
SEEDS = range(12)
PLANS = [np.array(plan, dtype=float) for plan in itertools.product((0, 1), repeat=SITES)]


@dataclass(frozen=True)
class Network:
    """Open sites, and then ship. Each u in [-1, 1] moves a demand, and two move a size."""

    fixed: np.ndarray
    size: np.ndarray
    cost: np.ndarray
    demand: np.ndarray
    swing: np.ndarray
    penalty: float | None = 60.0  # None if demand must be met
    truck: float | None = None  # the cost of a whole load that helps the first customer
    is_exact: bool = False  # a surplus cannot be left
    assumed: tuple | None = None  # weights·u <= limit

    @classmethod
    def random(cls, seed, **options):
        draw = np.random.default_rng(seed).integers
        sites = draw(20, 90, SITES), draw(14, 30, SITES), draw(1, 15, (SITES, CUSTOMERS))
        return cls(*sites, draw(8, 14, CUSTOMERS), draw(2, 7, CUSTOMERS), **options)

    def model(self, share=0.5):
        model = gm.Model()
        u = [model.add_parameter(f"u{j}", gm.Grey(-1, 1)) for j in range(CUSTOMERS)]
        opened = [model.leader.add_variable(f"x{i}", upper=1, integer=True) for i in range(SITES)]
        add, require = model.follower.add_variable, model.follower.add_constraint
        flows = [[add(f"y{i}{j}") for j in range(CUSTOMERS)] for i in range(SITES)]
        cost = sum(int(self.cost[i, j]) * flows[i][j] for i, j in np.ndindex(self.cost.shape))
        for j in range(CUSTOMERS):
            supply = sum(row[j] for row in flows)
            if self.penalty:
                short = add(f"short{j}")
                supply, cost = supply + short, cost + self.penalty * short
            if self.truck and not j:
                loads = add("loads", upper=9, integer=True)
                supply, cost = supply + 4 * loads, cost + self.truck * loads
            demand = int(self.demand[j]) + int(self.swing[j]) * u[j]
            require(supply == demand if self.is_exact else supply >= demand)
        for i in range(SITES):
            require(sum(flows[i]) <= (int(self.size[i]) + 2 * i * u[i]) * opened[i])
        model.follower.maximize(-share * cost)
        first = sum(int(c) * x for c, x in zip(self.fixed, opened, strict=True))
        model.leader.minimize(first + cost - 9 * u[0] + 7)
        if self.assumed:
            weights, limit = self.assumed
            model.assume(sum(w * each for w, each in zip(weights, u, strict=True)) <= limit)
        return model

    def cost_at(self, plan, u):
        supply = np.hstack([*[np.eye(CUSTOMERS)] * (SITES + 1), 4 * np.eye(CUSTOMERS)[:, :1]])
        loads = np.pad(block_diag(*np.ones((SITES, CUSTOMERS))), ((0, 0), (0, CUSTOMERS + 1)))
        demand, size = self.demand + self.swing * u, (self.size + 2 * np.arange(SITES) * u) * plan
        extra = [self.penalty or 0] * CUSTOMERS + [self.truck or 0]
        upper = [np.inf] * self.cost.size + [np.inf if self.penalty else 0] * CUSTOMERS
        found = milp(
            np.append(self.cost, extra),
            integrality=np.arange(len(upper) + 1) == len(upper),
            bounds=(0, [*upper, 9 * bool(self.truck)]),
            constraints=[
                LinearConstraint(supply, demand, demand if self.is_exact else np.inf),
                LinearConstraint(loads, ub=size),
            ],
            options={"mip_rel_gap": 0},
        )
        return math.inf if found.x is None else found.fun + self.fixed @ plan - 9 * u[0] + 7

    def vertices(self, budget):
        """Intersect every three faces of the set."""
        faces = [(side * row, 1) for row in np.eye(CUSTOMERS) for side in (1, -1)]
        if budget:
            faces += [(signs, budget) for signs in itertools.product((1, -1), repeat=CUSTOMERS)]
        rows, sides = map(np.array, zip(*faces, *[self.assumed] * bool(self.assumed), strict=True))
        chosen = map(list, itertools.combinations(range(len(rows)), CUSTOMERS))
        points = [
            np.linalg.solve(rows[k], sides[k]) for k in chosen if abs(np.linalg.det(rows[k])) > 1e-9
        ]
        return np.unique([u.round(12) for u in points if (rows @ u <= sides + 1e-9).all()], axis=0)

    def worst(self, plan, points):
        return max(self.cost_at(plan, u) for u in points)


def adversary_of(model, budget):
    known = data_of(model).uncertainty()
    return Prover(Region.of(known, budget), known.table).second_stage


def guarantee(adversary, plan):
    return adversary.guarantee(plan, Budget(), 0.0, math.inf)


KINDS = [{}, {"penalty": None}, {"is_exact": True}]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("budget", [None, 0.5, 1, 1.5, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_the_duals_alone_find_and_prove_the_dearest_vertex(kind, budget, seed, tune):
    tune(ascends=False, affine_replies=False)
    network = Network.random(seed, **kind)
    adversary, points = adversary_of(network.model(), budget), network.vertices(budget)
    for plan in PLANS[1::3]:
        found = guarantee(adversary, plan)
        assert -found.value == pytest.approx(network.worst(plan, points), 1e-7)
        assert network.cost_at(plan, found.points[0]) == pytest.approx(-found.value, 1e-7)


def test_a_parameter_may_cost_more_itself_than_it_saves_through_the_rows(tune):
    tune(ascends=False, affine_replies=False)
    network, plan = Network.random(5), np.ones(SITES)
    found = guarantee(adversary_of(network.model(), None), plan)
    assert -found.value == pytest.approx(network.worst(plan, network.vertices(None)), 1e-7)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("budget", [None, 1.5])
@pytest.mark.parametrize("assumed", [None, ((2, -1, 3), 2)])
@pytest.mark.parametrize("kind", KINDS)
def test_an_affine_reply_alone_gives_a_true_guarantee(
    kind, assumed, budget, seed, tune, monkeypatch
):
    tune(ascends=False)
    monkeypatch.setattr(Dual, "dearest", lambda *_: (math.inf, None))
    network = Network.random(seed, assumed=assumed, **kind)
    adversary, points = adversary_of(network.model(), budget), network.vertices(budget)
    for plan in PLANS[3::2]:
        worst, bound = network.worst(plan, points), -guarantee(adversary, plan).value
        assert bound >= worst - 1e-7
        assert bound <= 1.25 * worst or not network.penalty


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_fixed_reply_gives_a_guarantee_when_every_proof_fails(kind, seed, tune, monkeypatch):
    tune(ascends=False, affine_replies=False)
    monkeypatch.setattr(Dual, "dearest", lambda *_: (math.inf, None))
    network = Network.random(seed, **kind)
    adversary = adversary_of(network.model(), 1)
    # Most demand and least size. The cost of u[0] itself is largest at its other end.
    hardest = replace(network, size=network.size - 4 * np.arange(SITES))
    for plan in PLANS[3::2]:
        bound = -guarantee(adversary, plan).value
        assert bound >= network.worst(plan, network.vertices(1)) - 1e-7
        expected = math.inf if network.is_exact else hardest.cost_at(plan, np.ones(CUSTOMERS)) + 18
        assert bound == pytest.approx(expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_reply_with_fixed_integers_gives_a_true_guarantee(seed, tune):
    tune(ascends=False)
    network = Network.random(seed, truck=5.0)
    adversary = adversary_of(network.model(), None)
    # The worst case need not be a vertex.
    points = np.array([*itertools.product(np.linspace(-1, 1, 7), (-1, 1), (-1, 1))])
    for plan in PLANS[1::3]:
        worst = network.worst(plan, points)
        assert worst - 1e-7 <= -guarantee(adversary, plan).value <= 1.25 * worst


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("ascends", [True, False])
@pytest.mark.parametrize("budget", [None, 1.5])
@pytest.mark.parametrize("kind", KINDS)
def test_the_best_guarantee_needs_no_general_master(kind, budget, ascends, seed, tune, monkeypatch):
    tune(ascends=ascends)
    monkeypatch.delattr(BoxMaster, "propose")
    network = Network.random(seed, **kind)
    points = network.vertices(budget)
    best = min(network.worst(plan, points) for plan in PLANS)
    if best == math.inf:
        monkeypatch.undo()
        assert gm.decide(network.model(), budget=budget).status == "infeasible"
        return
    decision = gm.decide(network.model(), budget=budget)
    assert decision.status == "optimal"
    assert [decision.objective, decision.bound] == pytest.approx([best, best], 1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_assumptions_keep_their_proof(seed):
    network = Network.random(seed, assumed=((2, -1, 3), 2))
    best = min(network.worst(plan, network.vertices(2)) for plan in PLANS)
    decision = gm.decide(network.model(), budget=2)
    assert (decision.status, decision.objective) == ("optimal", pytest.approx(best, 1e-7))


def test_a_size_is_found_with_the_integers_held():
    model = gm.Model()
    demands = [model.add_parameter(f"d{j}", gm.Grey(10 - j, 10 + j)) for j in (1, 2, 3)]
    size, built = (
        model.leader.add_variable("size"),
        model.leader.add_variable("built", upper=1, integer=True),
    )
    made = model.follower.add_variable("made")
    model.leader.add_constraint(size <= 100 * built)
    model.follower.add_constraints([made <= size, made >= sum(demands)])
    model.follower.minimize(made)
    model.leader.minimize(50 * built + 2 * size + 3 * made)
    decision = gm.decide(model, budget=1.5)
    assert decision.status == "optimal"
    assert (decision[size], decision.objective) == pytest.approx((34, 50 + 5 * 34))


def test_no_plan_is_still_proven_with_its_witnesses():
    network = replace(Network.random(0, penalty=None), size=np.array([11, 11, 11]))
    assert network.worst(PLANS[-1], network.vertices(None)) == math.inf
    decision = gm.decide(network.model())
    assert decision.status == "infeasible"
    assert decision.witnesses


def two_replies(leader, follower=(1, 2), row=None):
    model = gm.Model()
    x = model.leader.add_variable("x", upper=3, integer=True)
    a, b = model.follower.add_variable("a", upper=9), model.follower.add_variable("b", upper=9)
    model.follower.add_constraint(a + b + x >= model.add_parameter("u", gm.Grey(4, 6)))
    model.follower.minimize(follower[0] * a + follower[1] * b)
    model.leader.minimize(x + leader[0] * a + leader[1] * b)
    if row:
        model.leader.add_constraint(row(a, b))
    return model


@pytest.mark.parametrize(
    ("model", "is_stage", "drops_pairs"),
    [
        (two_replies((0.3, 0.6)), True, True),
        (two_replies((2, 1)), False, False),
        (two_replies((-1, -2)), False, False),
        (two_replies((1, 0)), False, False),
        (two_replies((1, 2), (1, 0)), False, False),
        (two_replies((1, 2), row=lambda a, b: a <= 2), False, False),
        (two_replies((1, 2), row=lambda a, b: a + 2 * b <= 7), False, True),
        (two_replies((1, 2), row=lambda a, b: a + 2 * b >= 7), False, False),
        (two_replies((1, 2), row=lambda a, b: a + 2 * b == 7), False, False),
        (two_replies((1e-9, 2e-9), row=None), False, True),  # badly scaled beside x
    ],
)
def test_which_followers_are_aligned(model, is_stage, drops_pairs):
    assert is_aligned(data_of(model).uncertainty().table, 0.5) == drops_pairs
    assert (adversary_of(model, None) is not None) == is_stage


@pytest.fixture
def milp_alone(tune, monkeypatch):
    """Let the tree evaluate plans, and do nothing else."""
    tune(aligned_tree_work=0)
    search = shortcuts.search

    def only_fixed(task, thetas, budget, watch):
        return search(task, thetas, budget if task.table.has_fixed_plan else Budget(0), watch)

    monkeypatch.setattr(shortcuts, "search", only_fixed)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", [{}, {"is_exact": True}, {"truck": 9.0}])
def test_a_sweep_without_pairs(kind, seed, milp_alone):
    network, thetas = Network.random(seed, **kind), [0, 0.4, 1]
    model = network.model()
    for solution in gm.sweep(model, thetas=thetas):
        u = np.full(CUSTOMERS, 2 * solution.theta - 1)
        best = min(network.cost_at(plan, u) for plan in PLANS)
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(best))
        assert gm.verify(model, solution)


def test_a_milp_that_is_stopped_at_a_poor_plan_proves_nothing(milp_alone, monkeypatch):
    network, solve = Network.random(0), shortcuts.Solver.solve
    poor, *others = (network.cost_at(plan, np.zeros(CUSTOMERS)) for plan in PLANS)

    def stopped(solver, *arguments):
        answer = solve(solver, *arguments)
        return replace(answer, point=0 * answer.point, value=answer.value * poor / min(others))

    monkeypatch.setattr(shortcuts.Solver, "solve", stopped)
    solution = gm.solve(network.model(), theta=0.5)
    assert solution.status == "feasible"
    assert (solution.objective, solution.bound) == pytest.approx((poor, min(others)))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("gap", [0, 0.5])
def test_a_master_of_scenarios_without_pairs(gap, seed, milp_alone):
    network = Network.random(seed)
    points = np.random.default_rng(seed).uniform(-1, 1, (4, CUSTOMERS)).round(2)
    scenarios = [{f"u{j}": value for j, value in enumerate(u)} for u in points]
    decision = gm.decide(network.model(), scenarios=scenarios, gap=gap)
    best, plan = min(network.worst(plan, points) for plan in PLANS), [*decision.plan.values()]
    assert decision.objective == pytest.approx(network.worst(np.array(plan), points))
    assert decision.bound - 1e-6 <= best <= decision.objective + 1e-6
    assert decision.objective - decision.bound <= gap * decision.objective + 1e-6
