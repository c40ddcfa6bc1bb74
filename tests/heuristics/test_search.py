import itertools

import numpy as np
import pytest
from markets import KNOWN, bracketed_cases, plain_profit, random_market

import tariffmip as tm
from tariffmip.heuristics import search
from tariffmip.market.settings import Settings
from tariffmip.run import Run

CASES = bracketed_cases()


def solve(instance, **settings):
    return tm.solve(instance, "search", **{"threads": 1} | settings)


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name):
    instance, profit = KNOWN[name]
    result = solve(instance)
    assert result.profit == pytest.approx(profit, rel=1e-11)
    assert (result.status, result.stop, result.bound) == ("feasible", "finished", None)


@pytest.mark.parametrize("seed", range(5))
def test_a_round_optimum_comes_out_round(seed):
    menu = solve(KNOWN["computer-2"][0], seed=seed).menu
    assert [tuple(tariff) for tariff in menu] == [(8, 4), (22, 2)]


@pytest.mark.parametrize("name", CASES)
def test_bracketed_optima(name):
    instance, least, most = CASES[name]
    profit = solve(instance, options={"effort": 3}).profit
    assert least * (1 - 1e-4) <= profit <= (most or np.inf)


@pytest.mark.parametrize("seed", range(60))
def test_it_reaches_the_proven_optimum_with_every_feature(seed):
    instance = random_market(seed, consumers=8)
    exact = tm.solve(instance, "bnb", threads=1, gap=1e-5, seed=1)
    result = solve(instance)
    assert result.profit == pytest.approx(plain_profit(instance, result.menu), abs=1e-9)
    assert exact.status == "optimal"
    assert result.profit == pytest.approx(exact.bound, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_on_a_grid_it_matches_enumeration(seed):
    instance = tm.Instance(
        tm.generate(8, seed, kind="ties"),
        structure=["two-part", ["two-part", "flat", "pay-per-use"][seed % 3]],
        unit_cost=0.5,
        competitors=[(6, 1.5)] * (seed % 2),
        fee_step=6,
        price_step=0.75,
    )
    box = instance.box
    allowed = [
        list(itertools.product(np.arange(0, fee + 1, 6), np.arange(0, price + 0.1, 0.75)))
        for fee, price in zip(box.fee_high, box.price_high, strict=True)
    ]
    best = max(plain_profit(instance, menu) for menu in itertools.product(*allowed))
    # On so coarse a grid a single run can miss: two tariffs may have to move at once.
    found = max(tm.solve(instance, "search", seed=run).profit for run in range(3))
    assert found == pytest.approx(best)


def test_one_grid_leaves_the_other_number_exact():
    # Both groups buy up to F = (8 - p)²/2, for 10·(2F + (p - 2)(18 - 2p)).
    instance = KNOWN["computer-1"][0]
    assert [tuple(t) for t in solve(instance.replace(price_step=0.7)).menu] == [(13.52, 2.8)]
    ((fee, price),) = solve(instance.replace(fee_step=4)).menu
    assert (fee, price) == (12, pytest.approx(8 - 24**0.5, rel=1e-10))


def test_it_copies_a_competitor_exactly():
    """No fee can be undercut, and a higher price loses everyone, but a copy wins every tie."""
    instance = tm.Instance(tm.generate(30, 0), structure="pay-per-use", competitors=[(0, 0.7)])
    assert solve(instance).menu == instance.competitors


@pytest.mark.parametrize(("money", "usage"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1e-6, 1e-6)])
def test_units_do_not_matter(money, usage):
    instance, least, _ = CASES["high-15-seed4"]
    people, rate = instance.consumers, money / usage
    scaled = instance.replace(
        consumers=tm.Consumers(people.a * rate, people.b * rate / usage, people.c * money),
        unit_cost=rate,
        competitors=[(4 * money, 1.8 * rate)],
    )
    assert solve(scaled).profit / money == pytest.approx(least, rel=1e-5)


def test_a_large_population_reaches_the_limit_for_uniform_consumers():
    size = 30_000
    instance = tm.Instance(tm.Consumers((np.arange(size) + 0.5) / size, 1), 2)
    profit = solve(instance, options={"effort": 0.3}).profit
    assert profit / size == pytest.approx((1 - 1 / 81) / 12, rel=2e-4)


def test_nobody_to_sell_to_and_nothing_to_choose():
    assert solve(tm.Instance(tm.Consumers([0, 0], 0))).profit == 0
    fixed = KNOWN["computer-1"][0].replace(structure=[tm.Slot(fee=12.5, price=3)])
    assert solve(fixed).profit == 370


def test_improve_leaves_a_menu_without_time_and_ignores_options():
    run = Run(CASES["high-100-seed10"][0], Settings(options={"other": 1}), "bnb")
    search.improve(run, seconds=0)
    assert run.menu is not None
    assert run.halt() is None


@pytest.mark.parametrize("seed", range(4))
def test_one_towering_consumer_is_skimmed(seed):
    """The best menu sells usage to one of sixty consumers, and access alone to the rest."""
    instance = tm.Instance(tm.generate(60, 50058, kind="heavy-tails"), 3, unit_cost=2)
    assert tm.solve(instance, "search", seed=seed).profit == pytest.approx(329.35, abs=0.01)
