import math
import pickle

import numpy as np
import pandas as pd
import pytest
from markets import plain_profit
from scipy import stats

import tariffmip as tm
from tariffmip.errors import RowError
from tariffmip.market.populations import KINDS


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": [], "b": []}, "there are no consumers"),
        ({"a": [1, -1]}, "consumer 2: a must be 0 or more, not -1"),
        ({"b": [1, -2]}, "consumer 2: b must be above 0, not -2"),
        ({"b": [0, 1]}, "consumer 1: b is 0 while a is 1, so demand has no limit"),
        ({"weight": [1, 0]}, "consumer 2: weight must be above 0, not 0"),
        ({"a": [1, "many"]}, "consumer 2: a must be a number, not 'many'"),
        ({"c": [0, math.nan]}, "consumer 2: c must be a finite number, not nan"),
        ({"b": [math.inf, 1]}, "consumer 1: b must be a finite number, not inf"),
        ({"a": [1, 1e200]}, "consumer 2: a must be at most 1e+100 in size, not 1e+200"),
        ({"a": [1, 1e60]}, "consumer 2: a²/b is too large to compute with (a = 1e+60, b = 1)"),
        ({"b": [1, 5e-324]}, "consumer 2: a²/b is too large"),
        ({"a": [1, -1], "weight": [0, 1]}, "consumer 1: weight"),
        ({"b": [1, 2, 3]}, "b has 3 values, but a has 2"),
        ({"id": ["x"]}, "id has 1 values, but a has 2"),
        ({"a": [[1, 2]]}, "a must have one dimension"),
    ],
)
def test_a_fault_is_named_with_its_first_row(columns, message):
    with pytest.raises(tm.InputError) as raised:
        tm.Consumers(**{"a": [1, 2], "b": 1} | columns)
    assert message in str(raised.value)


def test_a_row_error_survives_the_trip_from_a_worker():
    error = pickle.loads(pickle.dumps(RowError(6, "b is missing")))
    assert (error.index, str(error)) == (6, "consumer 7: b is missing")


def test_the_callers_array_is_copied_and_left_writable():
    a = np.array([1.0, 2.0])
    people = tm.Consumers(a, 1)
    a[0] = 9
    assert people.a.tolist() == [1, 2]


def test_a_frame_goes_there_and_back():
    people = tm.Consumers([3, 0], [2, 0], [-1, 4], [5, 0.5], id=["007", 8])
    assert people.id == ("007", "8")
    assert tm.Consumers.from_frame(people.to_frame().assign(extra="x")) == people


@pytest.mark.parametrize(
    ("names", "message"),
    [(["a", "c", "id"], "no column 'b'"), (["a", "b", "b"], "'b' is repeated")],
)
def test_a_frame_needs_each_column_once(names, message):
    with pytest.raises(tm.InputError, match=message):
        tm.Consumers.from_frame(pd.DataFrame([[1, 1, 1]], columns=names))


def test_take_keeps_rows_whole():
    people = tm.Consumers([1, 2, 3], [4, 5, 6], [7, 8, 9], [1, 2, 3], id=["x", "y", "z"])
    ends = tm.Consumers([1, 3], [4, 6], [7, 9], [1, 3], id=["x", "z"])
    assert people.take([0, 2]) == people.take([True, False, True]) == ends != people


def test_merging_sums_the_weights_of_equal_rows_only():
    people = tm.Consumers([2, 1, 2, 2, 2], [1, 1, 3, 1, 1], [0, 0, 0, -0.0, 5], [1, 2, 4, 8, 16])
    assert people.merged() == tm.Consumers([1, 2, 2, 2], [1, 1, 1, 3], [0, 0, 5, 0], [2, 9, 16, 4])


@pytest.mark.parametrize("kind", KINDS)
def test_merging_keeps_the_profit(kind):
    people, menu = tm.generate(60, 1, kind=kind), [(2, 2), (15, 1.2)]
    merged = tm.evaluate(tm.Instance(people.merged(), unit_cost=1), menu).profit
    assert merged == pytest.approx(plain_profit(tm.Instance(people, unit_cost=1), menu))


TABLE_5 = {
    "a": {"high": (0, 5), "low": (1.9, 3.1)},
    "saturation": {"high": (0, 250), "low": (93.8, 156.2)},
    "c": {"high": (0, 5), "low": (1.9, 3.1)},
}


@pytest.mark.parametrize("a", ["high", "low"])
@pytest.mark.parametrize("saturation", ["high", "low"])
@pytest.mark.parametrize("c", ["high", "low"])
def test_generate_draws_the_independent_triangles_of_table_5(a, saturation, c):
    levels = {"a": a, "saturation": saturation, "c": c}
    people = tm.generate(20_000, 1, **levels)
    drawn = {"a": people.a, "saturation": people.a / people.b, "c": people.c}
    for name, values in drawn.items():
        low, high = TABLE_5[name][levels[name]]
        assert low <= values.min() and values.max() <= high
        assert stats.kstest(values, stats.triang(0.5, low, high - low).cdf).pvalue > 0.001
    assert np.corrcoef(list(drawn.values())) == pytest.approx(np.eye(3), abs=0.03)


@pytest.mark.parametrize("kind", KINDS)
def test_one_seed_gives_one_population(kind):
    assert (
        tm.generate(9, 1, kind=kind) == tm.generate(9, 1, kind=kind) != tm.generate(9, 2, kind=kind)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"consumers": 0}, "consumers must be at least 1, not 0"),
        ({"consumers": 10**8}, "consumers must be at most 10,000,000"),
        ({"consumers": 2.5}, "consumers must be a whole number"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"a": "hihg"}, "Did you mean 'high'"),
        ({"kind": "tie"}, "Did you mean 'ties'"),
        ({"kind": "ties", "c": "low"}, "only table5 has levels"),
    ],
)
def test_generate_refuses_bad_arguments(arguments, message):
    with pytest.raises(tm.InputError, match=message):
        tm.generate(**{"consumers": 5} | arguments)
