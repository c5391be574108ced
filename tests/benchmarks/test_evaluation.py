"""What it costs to evaluate a fixed plan at θ = 0.5, and whether a short run has a plan at all."""

import multiprocessing
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import psutil
import pytest

import greymilp as gm
from tests.benchmarks.followers import by_clarabel, by_highs, follower_of
from tests.benchmarks.measures import TINY, clock, sized
from tests.benchmarks.studies import STUDIES, prosumers
from tests.benchmarks.test_scaling import peak_memory

SEED = 10
ROUNDS = 5  # of each side, in turn. The median leaves out the first one's imports
FOLLOWERS = {"mixed_tariff": by_clarabel, "producer": by_highs}


def evaluate(model, plan):
    return gm.solve(model.fix(plan), theta=0.5, time_limit=30)


@pytest.mark.parametrize("name", FOLLOWERS)
def test_a_fixed_plan_beside_its_follower(benchmark, figures, name):
    study = STUDIES[name]
    model = study.model(SEED)
    plan = study.plain_plan(model)
    follower = follower_of(model, 0.5, plan)

    def both():
        fixed, fixing = clock(model.fix, plan)
        solution, solving = clock(gm.solve, fixed, theta=0.5, time_limit=30)
        optimum, theirs = FOLLOWERS[name](follower)
        assert solution.status == "optimal"
        assert solution.follower_objective == pytest.approx(optimum, rel=1e-6)
        return {"fix": fixing, "solve": solving} | theirs

    rounds = benchmark.pedantic(lambda: [both() for _ in range(ROUNDS)])
    seconds = {side: statistics.median(one[side] for one in rounds) for side in rounds[0]}
    cells = (f"{side} {taken:.3f} s" for side, taken in seconds.items())
    figures.note(f"a fixed plan of {study}: {'; '.join(cells)}")
    ours = seconds.pop("fix") + seconds.pop("solve")
    for side, theirs in seconds.items():
        figures.add(f"a fixed plan / {side}: {study}", ours / theirs)


def evaluate_alone(name, size):
    """Return an evaluation's status, its seconds, and the most bytes it adds to the process."""
    study = STUDIES[name]
    small, model = study.family(3, SEED), study.family(size, SEED)
    evaluate(small, study.plain_plan(small))  # the imports
    plan, before = study.plain_plan(model), psutil.Process().memory_info().rss
    with peak_memory() as peak:
        solution, seconds = clock(evaluate, model, plan)
    return solution.status, seconds, max(peak[0] - before, 1)


@pytest.mark.parametrize("name", FOLLOWERS)
def test_ten_times_the_follower(benchmark, figures, name):
    size = sized(STUDIES[name].size)
    fresh = multiprocessing.get_context("spawn")  # a used process reuses memory that it has freed
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        runs = pool.map(evaluate_alone, [name] * 2, [size, 10 * size])
        statuses, times, sizes = zip(*benchmark.pedantic(list, (runs,)), strict=True)
    assert statuses == ("optimal", "optimal")
    label = f"a fixed plan, {name}({10 * size}) / ({size})"
    figures.add(f"{label}: time", times[1] / times[0])
    figures.add(f"{label}: peak memory", sizes[1] / sizes[0])
    megabytes = f"{sizes[1] / 1e6:.0f} MB / {sizes[0] / 1e6:.0f} MB"
    figures.note(f"{label}: {times[1]:.2f} s / {times[0]:.2f} s, {megabytes}")


@pytest.mark.parametrize("limit", [0, 0.3, 3])
@pytest.mark.parametrize("name", FOLLOWERS)
def test_a_feasible_start_is_never_lost(timed, figures, name, limit):
    study = STUDIES[name]
    model = study.model(SEED)
    plan = study.plain_plan(model)
    worth = evaluate(model, plan).objective
    solution, seconds = timed(partial(gm.solve, model, theta=0.5, start=plan, time_limit=limit))
    assert solution.objective >= worth - 1e-6 * abs(worth)  # both leaders maximise
    figures.note(
        f"{study} from a start worth {worth:,.0f}, with a limit of {limit:g} s: "
        f"{solution.objective:,.0f} in {seconds:.2f} s"
    )


def test_a_year_of_hours_gets_a_plan(timed, figures):
    hours, limit = (48, 1) if TINY else (8760, 20)
    model = prosumers(1, SEED, hours)
    solution, seconds = timed(partial(gm.solve, model, theta=0.5, time_limit=limit))
    assert solution.objective is not None
    flat = evaluate(model, STUDIES["prosumers"].plain_plan(model)).objective
    figures.add(f"prosumers(1), {hours:,} hours: time / limit", seconds / limit)
    figures.note(
        f"{hours:,} hours: {solution.objective:,.0f}, where a flat price earns {flat:,.0f}"
    )
