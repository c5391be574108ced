"""Indexed variables and constraints, against rows written out in full and against NumPy."""

import copy
import math
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pulp
import pytest
from scipy import sparse

import greymilp as gm
from greymilp import Grey, ModelError
from greymilp.modeling.model import data_of
from tests.support.known import ROOT

AB = ["a", "b"]
BA = pd.Series({"b": 3.0, "a": 2.0})
FRAME = pd.DataFrame({"b": [3, 0], "a": [2, 5]}, index=["p", "q"])


def start(index=AB, **settings):
    model = gm.Model()
    x = model.leader.add_variables("x", index, **settings)
    model.leader.maximize(0)
    model.follower.maximize(0)
    return model, x


def rows(build, index=AB):
    model, x = start(index)
    names = model.leader.add_constraints(build(x), "c")
    written = model.to_dict()["leader"].get("constraints", {})
    assert names == list(written)
    return [f"{name}: {text}" for name, text in written.items()]


@pytest.mark.parametrize(
    ("index", "key", "name", "count"),
    [
        (3, -1, "x[2]", 3),
        (np.int64(3), np.int64(1), "x[1]", 3),
        ((2, 3), (1, 2), "x[1,2]", 6),
        ([2, 3], 3, "x[3]", 2),
        (range(2020, 2023), 2021, "x[2021]", 3),
        (("a", "b"), "b", "x[b]", 2),
        ({"a": 1}, "a", "x[a]", 1),
        ({"b", "a"}, "a", "x[a]", 2),
        (iter(AB), "b", "x[b]", 2),
        ([("a", 1), ("b", 2)], ("b", 2), "x[b,2]", 2),
        ((AB, 3), ("b", 2), "x[b,2]", 6),
        (pd.Index(AB), "a", "x[a]", 2),
        (pd.MultiIndex.from_product([AB, [7, 8]]), ("b", 7), "x[b,7]", 4),
        (pd.period_range("2030-01", periods=2, freq="M"), pd.Period("2030-02"), "x[2030-02]", 2),
    ],
)
def test_the_result_is_indexed_as_it_was_made(index, key, name, count):
    model, x = start(index)
    assert x[key] is model.variable(name)
    assert (key in x, "absent" in x, x[key] in x) == (True, False, True)
    assert len(model.variables) == len(x.items()) == count
    assert all(x[each] is variable for each, variable in x.items())


def test_settings_for_each_entry():
    model, _ = start(lower=[None, 1], upper=BA, integer={"b": True, "a": False})
    found = [(v.lower, v.upper, v.integer) for v in model.variables]
    assert found == [(-math.inf, 2, False), (1, 3, True)]
    _, x = start((["q", "p"], AB), upper=FRAME)
    assert [v.upper for v in x.values()] == [5, 0, 2, 3]
    _, x = start((["q", "p"], AB), upper=FRAME.stack())
    assert [v.upper for v in x.values()] == [5, 0, 2, 3]


@pytest.mark.parametrize(
    "product",
    [
        lambda x: BA @ x,
        lambda x: BA.dot(x),
        lambda x: x @ BA,
        lambda x: np.dot(BA, x),
        lambda x: sum(BA * x),
        lambda x: np.sum(x * dict(BA)),
        lambda x: (x / (1 / BA)).sum(),
        lambda x: Grey(BA, BA) @ x,
        lambda x: (2 * Grey(BA, BA) / 2 + 0) @ x,
        lambda x: (FRAME @ x)["p"],
        lambda x: (x @ FRAME.T)["p"],
        lambda x: BA.mul(x).sum(),
        lambda x: np.multiply(BA, x).sum(),
        lambda x: np.matmul(BA, x),
        lambda x: ([BA, 0 * BA.sort_index()] @ x)[0],
        lambda x: ([0 * BA.sort_index(), BA] @ x)[1],
        lambda x: (BA @ x[:, None])[0],
        lambda x: (FRAME @ x[:, None]).loc["p", 0],
        lambda x: np.inner(BA.sort_index(), x),
        lambda x: np.einsum("ij,j", FRAME[AB], x)[0],
        lambda x: np.inner([2, 3], x),
        lambda x: np.outer(BA, x)[0, 1] + np.outer(BA, x)[1, 0],
        lambda x: [2, 0, 3, 0] @ np.concatenate([x, x[["b", "a"]]]),
        lambda x: FRAME[AB].mul(x.by_position()).sum(axis=1)["p"],
        lambda x: pd.Series(dict(x)).mul(BA).sum(),
        lambda x: [2, 3] @ x,
        lambda x: np.sum([2, 3] @ x),
        lambda x: BA.to_numpy()[::-1] @ x,
        lambda x: BA.sort_index()[::-1] @ x[["b", "a"]].by_position(),
    ],
)
def test_labelled_operands_are_paired_by_key(product):
    (row,) = rows(lambda x: product(x) <= 1)
    assert row in ("c: 2 x[a] + 3 x[b] <= 1", "c: 3 x[b] + 2 x[a] <= 1")


@pytest.mark.parametrize(
    "call",
    [
        lambda x: np.inner(BA, x),
        lambda x: np.inner(pd.Series([1, 2]), x),
        lambda x: np.inner(Grey(1, 2) * BA, x),
        lambda x: np.average(x, weights=BA),
        lambda x: np.einsum("ij,j", FRAME, x),
        lambda x: np.tensordot(FRAME, x, 1),
        lambda x: np.where(BA > 2, x, 0),
        lambda x: np.linalg.multi_dot([FRAME, x]),
        lambda x: np.vstack([x, x[["b", "a"]]]),
        lambda x: FRAME.mul(x),
        lambda x: FRAME.add(x),
        lambda x: FRAME.rsub(x),
        lambda x: FRAME.T.mul(x, axis=0),
        lambda x: FRAME.T.assign(amount=x),
        lambda x: pd.Series(x, index=BA.index),
        lambda x: pd.DataFrame({"cost": BA, "amount": x}),
    ],
)
def test_what_pairs_keys_by_position_says_so(call):
    with pytest.warns(gm.GreyMilpWarning, match="by position") as caught:
        call(start()[1])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("labels", [[0, 1], ["a"], ["a", "b", "c"]])
def test_a_product_with_other_keys_is_refused_by_key(labels):
    series = pd.Series(1.0, labels)
    for left in (series, series.to_frame().T):
        for right in (start()[1], start((AB, [1, 2]))[1]):
            with pytest.raises(ModelError, match=r"not aligned.* (lacks|extra) key (0|'b'|'c')"):
                left @ right


def test_a_product_with_a_repeated_key_is_refused():
    with pytest.raises(ModelError, match="'a' stands twice"):
        pd.Series(1.0, ["a", "b", "a"]) @ start()[1]


@pytest.mark.parametrize(
    "index",
    [
        [3, 1, 2],
        [("s", 2), ("m", 1), ("s", 1)],
        pd.period_range("2030-01", periods=3, freq="M"),
        pd.date_range("2030-01-01", periods=3),
        pd.CategoricalIndex(["low", "high", "mid"]),
    ],
)
def test_pandas_pairs_a_product_by_any_kind_of_key(index):
    model, x = start(index)
    costs = pd.Series(dict(zip(x.keys(), [1.0, 10.0, 100.0], strict=True))).iloc[[2, 0, 1]]
    values = {variable.name: place for place, variable in enumerate(model.variables, 1)}
    assert gm.Solution(gm.Status.FEASIBLE, 0.0, 0.0, values)[costs @ x] == 321


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda x: x <= BA, ["c[a]: x[a] <= 2", "c[b]: x[b] <= 3"]),
        (lambda x: BA == x, ["c[a]: x[a] = 2", "c[b]: x[b] = 3"]),  # noqa: SIM300
        (lambda x: np.array([1, 2]) >= -x, ["c[a]: -x[a] <= 1", "c[b]: -x[b] <= 2"]),
        (lambda x: Grey(BA, 2 * BA) <= x, ["c[b]: x[b] >= [3, 6]", "c[a]: x[a] >= [2, 4]"]),
        (lambda x: x >= BA * Grey(1, 2), ["c[a]: x[a] >= [2, 4]", "c[b]: x[b] >= [3, 6]"]),
        (lambda x: -Grey(BA, 2 * BA) @ x <= 0, ["c: -[3, 6] x[b] - [2, 4] x[a] <= 0"]),
        (lambda x: x["a"] * BA <= 1, ["c[b]: 3 x[a] <= 1", "c[a]: 2 x[a] <= 1"]),
        (lambda x: x[BA > 2] <= 1, ["c[b]: x[b] <= 1"]),
        (lambda x: np.array([True, False]) @ x <= 1, ["c: x[a] <= 1"]),
        (lambda x: np.cumsum(x) <= 1, ["c[0]: x[a] <= 1", "c[1]: x[a] + x[b] <= 1"]),
        (lambda x: {("k", 1): x["a"] <= 1}, ["c[k,1]: x[a] <= 1"]),
        (lambda x: (v <= 1 for v in x), ["c[0]: x[a] <= 1", "c[1]: x[b] <= 1"]),
        (
            lambda x: Grey(FRAME, FRAME + 1) @ x <= pd.Series({"q": 8, "p": 7}),
            ["c[p]: [3, 4] x[b] + [2, 3] x[a] <= 7", "c[q]: [0, 1] x[b] + [5, 6] x[a] <= 8"],
        ),
    ],
)
def test_many_constraints_at_once(build, expected):
    assert rows(build) == expected


def test_slices_and_sums_along_an_axis():
    assert rows(lambda x: x[1:] >= x[:-1], 2) == ["c[0]: x[1] - x[0] >= 0"]
    assert rows(lambda x: x.sum(axis=0) <= BA, (1, AB)) == [
        "c[a]: x[0,a] <= 2",
        "c[b]: x[0,b] <= 3",
    ]
    assert rows(lambda x: x[:, 1:] <= x[:, 0][:, None], (1, 2)) == ["c[0,0]: x[0,1] - x[0,0] <= 0"]
    arcs = [("s", "m"), ("m", "t"), ("s", "t")]
    assert rows(lambda x: {n: x[n, :].sum() == x[:, n].sum() for n in "mt"}, arcs) == [
        "c[m]: x[m,t] - x[s,m] = 0",
        "c[t]: x[m,t] + x[s,t] = 0",
    ]
    assert rows(lambda x: x <= 1, 0) == []


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
@pytest.mark.parametrize("seed", range(3))
def test_matrix_products_agree_with_numpy(kind, seed):
    rng = np.random.default_rng(seed)
    low = rng.integers(-2, 3, (3, 4))
    high = low + rng.integers(0, 2, (3, 4))
    point, table = rng.normal(size=4), rng.normal(size=(4, 2))
    model, x = start(4)
    z = model.leader.add_variables("z", (4, 2))
    values = dict(zip([v.name for v in model.variables], [*point, *table.flat], strict=True))
    solution = gm.Solution(gm.Status.FEASIBLE, 0.0, 0.0, values, theta=0.25)
    white, grey = low + 0.25 * (high - low), Grey(kind(low), kind(high))
    for ours, expected in [
        (kind(low) @ x, low @ point),
        (x @ kind(low.T), low @ point),
        (grey @ (2 * x - x[::-1]), white @ (2 * point - point[::-1])),
        (x @ -Grey(kind(low.T), kind(high.T)), -white @ point),
        (grey @ z, white @ table),
        (z.T @ kind(low.T), table.T @ low.T),
    ]:
        np.testing.assert_allclose(solution[ours], expected, atol=1e-12)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_indexed_names_save_and_read_back(suffix, tmp_path):
    keys = ["New York", "a, b", "a,b", "x]", "[1", "`", "é 北", "", -1, 2.5, ("p", "q r")]
    model, x = start(keys, upper=1)
    y = model.follower.add_variables("y", (2, AB))
    model.leader.maximize(np.arange(1, 12) @ x)
    model.follower.add_constraints(y <= Grey(1, 2) * x["a,b"], "cap")
    model.leader.add_constraints(x <= 2, "most")
    gm.write(model, tmp_path / f"model.{suffix}")
    again = gm.read(tmp_path / f"model.{suffix}")
    assert [v.name for v in again.variables] == [v.name for v in model.variables]
    assert again.to_dict() == model.to_dict()
    assert gm.solve(again, theta=0, method="branch").objective == 66


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_collection_is_copied_with_its_model(clone):
    model, x = clone(start(BA.index))
    assert model.leader.add_constraints(x <= BA) == ["leader_1", "leader_2"]


def test_fixing_a_collection():
    model, x = start()
    assert [(v.lower, v.upper) for v in model.fix({x: BA}).variables] == [(2, 2), (3, 3)]


def test_a_call_that_fails_adds_nothing():
    model, x = start()
    before = model.to_dict()
    with pytest.raises(ModelError, match=r"'y\[1\]' is NaN"):
        model.leader.add_variables("y", 2, upper=[1, math.nan])
    with pytest.raises(ModelError, match=r"'c\[1\]', is not a constraint"):
        model.leader.add_constraints([x["a"] <= 1, True], "c")
    assert (model.to_dict(), data_of(model).registry.term_count) == (before, 0)
    assert model.leader.add_variables("y", 2)[0].index == 2


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, x: pulp.lpSum(x), "Python's sum"),
        (lambda m, x: pulp.lpSum([2 * x["a"], x["b"]]), "Python's sum"),
        (lambda m, x: math.exp(x["a"]), "not a plain number"),
        (lambda m, x: np.exp(x), "np.exp of .* is not linear"),
        (lambda m, x: np.sqrt(x["a"]), "np.sqrt of .* is not linear"),
        (lambda m, x: max(x), "strict"),
        (lambda m, x: x * x * x, "product of variables"),
        (lambda m, x: x @ x**2, "product of variables"),
        (lambda m, x: x**3, "power"),
        (lambda m, x: x < 1, "strict"),
        (lambda m, x: x != 1, "!="),
        (lambda m, x: 0 <= x <= 1, "chain"),
        (lambda m, x: FRAME @ x <= 1, r"x @ A\.T"),
        (lambda m, x: x <= [1, 2, 3], "shapes"),
        (lambda m, x: x <= np.ones((2, 1)), "shapes"),
        (lambda m, x: np.ones((2, 3)) @ x, "shapes"),
        (lambda m, x: sparse.csr_matrix(np.eye(2)) * x, "only with @"),
        (lambda m, x: x <= {"a": 1, "c": 2}, "lacks key 'b'"),
        (lambda m, x: x <= {"a": 1}, "only the key 'a'"),
        (lambda m, x: x @ pd.Series([1, 2]), "paired by key"),
        (lambda m, x: x * pd.Series({"b": math.nan, "a": 1}), r"\[b\]: A coefficient is NaN"),
        (lambda m, x: [[1, 2], [1, math.nan]] @ x, "row 1 of @, at position 1"),
        (lambda m, x: x["aa"], "Did you mean 'a'"),
        (lambda m, x: x[0], "keys are"),
        (lambda m, x: start(2)[1][2], "from 0 to 1"),
        (lambda m, x: start([2020, 2021])[1][2020:], "counts positions"),
        (lambda m, x: start([("a", "b")])[1]["c", :], "no entry"),
        (lambda m, x: start("ab"), "Give a count"),
        (lambda m, x: start(-1), "Give a count"),
        (lambda m, x: start(FRAME), "frame.index"),
        (lambda m, x: start(["a", "a"]), "stands twice"),
        (lambda m, x: start([1, "1"]), "declared twice"),
        (lambda m, x: start(upper=[1, 2, 3]), "'upper' of 'x' has shape"),
        (lambda m, x: m.leader.maximize(x), r"\.sum\(\)"),
        (lambda m, x: m.leader.add_constraint(x <= 1), "add_constraints"),
        (lambda m, x: m.follower.add_constraints(start()[1] <= 1), "another model"),
    ],
)
def test_a_habit_that_cannot_work_gets_our_message(mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake(*start())


def test_too_many_variables_are_refused_at_once():
    with pytest.raises(gm.LimitError, match="too large"):
        start((10**6, 10**6))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"c": BA.sort_index()}, "a and c"),
        ({"A": Grey(FRAME[AB], FRAME[AB] + 1) * 2}, "a and A's columns"),
        ({"r": pd.DataFrame({"rhs": [1, 2]}, index=["q", "p"])}, "r and A's rows"),
    ],
)
def test_from_arrays_warns_of_labels_in_another_order(changes, named):
    given = {"a": BA, "b": [1], "d": [1], "A": FRAME, "B": [[1], [1]], "r": pd.Series([1, 2])}
    gm.Model.from_arrays(**given)
    with pytest.warns(gm.GreyMilpWarning, match=f"{named} have their labels") as caught:
        model = gm.Model.from_arrays(**given | changes)
    assert caught[0].filename == __file__
    assert model.to_dict()["leader"]["maximize"] == "3 x1 + 2 x2 + y1"


def test_pandas_is_optional():
    script = """
import sys, greymilp as gm
assert "pandas" not in sys.modules
sys.modules["pandas"] = None
model = gm.Model()
y = model.follower.add_variables("y", ["a"], upper=2)
model.leader.maximize(0), model.follower.maximize(y.sum())
solution = gm.solve(model, method="branch")
print(solution[y], len(solution.to_csv().splitlines()))
solution.to_frame()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert (run.stdout, "to_frame needs pandas" in run.stderr) == ("{'a': 2.0} 4\n", True)


def test_pandas_on_the_left_of_entries_without_keys():
    x = gm.Model().leader.add_variables("x", 3)
    assert repr(BA @ x[1:]) == "3 x[1] + 2 x[2]"
    with pytest.raises(ModelError, match="Put it on the left"):
        BA @ Grey([1, 2], [3, 4])


def test_duals_take_the_index_of_their_constraints():
    model = gm.Model()
    y = model.follower.add_variables("y", tuple(FRAME.axes))
    model.follower.add_constraints(y >= 1, "least")
    model.follower.minimize(((FRAME + 1) * y).sum())
    model.leader.minimize(0)
    duals = gm.solve(model)[model.follower.dual("least", tuple(FRAME.axes))]
    pd.testing.assert_frame_equal(duals, FRAME + 1.0)
