import numpy as np
import pytest
from markets import plain_profit, random_market

import tariffmip as tm
from tariffmip.market.choice import outside_surplus

# (a, b) = (10, 1) has a stake of 50, so surpluses within 5e-8 are tied.
INSIDE, OUTSIDE = 4.9e-8, 5.1e-8


def choice_of(menu, competitors=(), consumer=(10, 1, 0)):
    instance = tm.Instance(tm.Consumers(*consumer), unit_cost=1, competitors=competitors)
    result = tm.evaluate(instance, menu)
    assert result.profit == pytest.approx(plain_profit(instance, menu), rel=1e-12)
    return result.assignments().choice[0]


@pytest.mark.parametrize(
    ("menu", "choice", "figures"),
    [
        ([(0, 1.8)], "tariff 1", [13, 23.40, 8.55]),
        ([(15, 0.8)], "tariff 1", [23, 33.40, 11.55]),
        ([(0, 1.8), (15, 0.8)], "tariff 2", [23, 33.40, 11.55]),
    ],
)
def test_figure_1_of_the_paper(menu, choice, figures):
    row = tm.evaluate(tm.Instance(tm.Consumers(3.1, 0.1, 0.1)), menu).assignments().iloc[0]
    assert row.choice == choice
    assert [row.usage, row.bill, row.surplus] == pytest.approx(figures)


@pytest.mark.parametrize(
    ("extra", "choice"), [(0, "tariff 1"), (INSIDE, "tariff 1"), (OUTSIDE, "none")]
)
def test_buying_wins_a_tie_with_not_buying(extra, choice):
    assert choice_of([(32 + extra, 2)]) == choice  # The price 2 is worth 8²/2 = 32.


@pytest.mark.parametrize(("extra", "choice"), [(0, 2), (INSIDE, 2), (OUTSIDE, 1)])
def test_higher_usage_wins_a_tie_in_either_order(extra, choice):
    menu = [(8, 4), (22 + extra, 2)]  # 18 - 8 = 32 - 22.
    assert choice_of(menu) == f"tariff {choice}"
    assert choice_of(menu[::-1]) == f"tariff {3 - choice}"


@pytest.mark.parametrize(
    ("ours", "theirs", "choice"),
    [
        ((8, 4), (8, 4), "tariff 1"),
        ((8 + INSIDE, 4), (8, 4), "tariff 1"),
        ((8 + OUTSIDE, 4), (8, 4), "competitor 1"),
        ((8, 4), (22, 2), "competitor 1"),
        ((8 - INSIDE, 4), (22, 2), "competitor 1"),
        ((8 - OUTSIDE, 4), (22, 2), "tariff 1"),
        ((22 + INSIDE, 2), (8, 4), "tariff 1"),
        ((22 + OUTSIDE, 2), (8, 4), "competitor 1"),
    ],
)
def test_we_win_a_tie_with_a_competitor_unless_it_brings_more_usage(ours, theirs, choice):
    assert choice_of([ours], [theirs]) == choice


def test_the_tolerance_is_measured_from_the_highest_surplus():
    """The third option ties with the second, and the second with the first, but no further."""
    assert choice_of([(8, 4), (22 + 4e-8, 2), (40 + 8e-8, 0)]) == "tariff 2"


def test_the_tolerance_counts_the_size_of_a_negative_c():
    consumer = (10, 1, -30)  # The stake is 80, and the price 0 is worth 20.
    assert choice_of([(20 + 7.9e-8, 0)], consumer=consumer) == "tariff 1"
    assert choice_of([(20 + 8.1e-8, 0)], consumer=consumer) == "none"


def test_of_equal_tariffs_the_lower_fee_wins_and_then_the_first():
    assert choice_of([(8 + INSIDE, 4), (8, 4)]) == "tariff 2"
    assert choice_of([(8, 4), (8, 4)]) == "tariff 1"


def test_a_competitor_with_negative_surplus_is_no_outside_option():
    assert choice_of([(33, 2)], [(40, 2)]) == "none"


@pytest.mark.parametrize("consumer", [(1, 1, 5), (0, 0, 5)])
def test_someone_may_subscribe_for_c_alone(consumer):
    instance = tm.Instance(tm.Consumers(*consumer), unit_cost=1, customer_cost=2)
    (outcome,) = tm.evaluate(instance, [(5, 3)]).tariffs
    assert (outcome.consumers, outcome.usage, outcome.profit) == (1, 0, 3)


def test_a_loss_maker_cannot_be_turned_away():
    """At the flat fee 8 both buy. They use 4 and 20 units, which cost 1 each."""
    instance = tm.Instance(tm.Consumers([4, 1], [1, 0.05]), unit_cost=1)
    assert tm.evaluate(instance, [(8, 0)]).profit == pytest.approx(4 - 12)


def test_the_outside_option_is_the_best_competitor_or_nothing():
    people = tm.Consumers([10, 6, 2], 1)
    instance = tm.Instance(people, competitors=[(1, 4), (10, 2)])
    assert outside_surplus(instance).tolist() == [22, 1, 0]


@pytest.mark.parametrize("seed", range(60))
def test_profit_agrees_with_the_plain_rule_on_and_beside_thresholds(seed):
    instance, rng = random_market(seed, consumers=8), np.random.default_rng(seed)
    people = instance.consumers
    for shift in (0, 0.9e-9, 1.1e-9, -0.9e-9, -1.1e-9, 0.1):
        menu, surplus = [], outside_surplus(instance)
        for price in rng.uniform(0, 3, 3).round(1):
            i = rng.integers(len(people))  # The fee leaves this consumer about indifferent.
            fee = max(people.value(price)[i] - surplus[i] + shift * people.stake[i], 0)
            menu.append((fee, price))
            surplus = np.maximum(surplus, people.value(price) - fee)
        result = tm.evaluate(instance, menu)
        assert result.profit == pytest.approx(plain_profit(instance, menu), abs=1e-9)
        assert sum(t.profit for t in result.tariffs) == pytest.approx(result.profit, abs=1e-9)


@pytest.mark.parametrize("money", [1e-6, 1, 1e6])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_ties_survive_a_change_of_units(money, unit):
    rate = money / unit
    people = tm.Consumers([10 * rate, 8 * rate], rate / unit, weight=10)
    menu = [(8 * money, 4 * rate), (22 * money, 2 * rate)]
    profit = tm.evaluate(tm.Instance(people, unit_cost=2 * rate), menu).profit
    assert profit == pytest.approx(380 * money, rel=1e-12)
