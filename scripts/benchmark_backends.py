"""Each back end and formulation side by side, on Table 5's consumers at unit cost 1.

A cell gives how many seeds were proven, and the median time of those; or, if none was, the median
gap, or for a local solver the median shortfall from the optimum. `bnb` gives that optimum, and
every bound is checked against it. Each solver has one thread. A row that proves nothing at one
size is not run at larger ones.
"""

import argparse
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor

import tariffmip as tm

ROWS = (
    *("scip/tight", "scip/paper", "highs/tight", "couenne/tight", "couenne/paper"),
    *("bonmin/tight", "bonmin/paper"),
)


def cell(results: list[tm.Result], optima: list[float]) -> str:
    """What the runs of one row at one size came to."""
    pairs = list(zip(results, optima, strict=True))
    times = [result.seconds for result in results if result.status == "optimal"]
    gaps = [result.gap for result in results if result.gap is not None]
    short = [1 - result.profit / best for result, best in pairs if result.profit is not None]
    if times:
        text = f"{len(times)} of {len(results)} in {statistics.median(times):.1f} s"
    elif gaps:
        text = f"none, gap {statistics.median(gaps):.0%}"
    else:
        text = f"{max(statistics.median(short), 0):.1%} short" if short else "no menu"
    faults = {
        "FALSE BOUND": sum(r.bound is not None and r.bound < best for r, best in pairs),
        "bound refuted": sum(any("bound is wrong" in note for note in r.notes) for r in results),
        "failed": sum(result.status == "failed" for result in results),
    }
    return text + "".join(f", {count} {what}" for what, count in faults.items() if count)


def run_row(row: str, markets: dict[int, list[tm.Result]], arguments: argparse.Namespace) -> str:
    """One line of the table. `markets` holds `bnb`'s results, by size."""
    method, formulation = row.split("/")
    options = {} if arguments.warm_start else {"warm_start": False}

    def solve(reference: tm.Result) -> tm.Result:
        return tm.solve(
            reference.instance,
            method,
            formulation=formulation,
            time_limit=arguments.time_limit,
            threads=1,
            options=options,
        )

    cells, hopeless = [], False
    for references in markets.values():
        if hopeless:
            cells.append("not run")
            continue
        with ThreadPoolExecutor(arguments.jobs) as pool:  # The solvers are processes of their own.
            results = list(pool.map(solve, references))
        cells.append(cell(results, [reference.profit for reference in references]))
        hopeless = all(result.stop == "time_limit" for result in results)
    return f"| `{method}` | `{formulation}` | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", default=ROWS, metavar="METHOD/FORMULATION")
    parser.add_argument("--sizes", type=int, nargs="+", default=[5, 10, 15])
    parser.add_argument("--tariffs", type=int, default=2)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--jobs", type=int, default=1, help="solves at a time")
    parser.add_argument("--warm-start", action="store_true", help="as by default; else cold")
    arguments = parser.parse_args()

    def reference(size: int, seed: int) -> tm.Result:
        instance = tm.Instance(tm.generate(size, seed), arguments.tariffs, unit_cost=1)
        return tm.solve(instance, "bnb", gap=1e-6, threads=1)

    markets = {n: [reference(n, seed) for seed in range(arguments.seeds)] for n in arguments.sizes}
    missing = set(tm.solvers().query("not available").method)
    print(f"| Method | Formulation | {' | '.join(f'{n} consumers' for n in markets)} |")
    print("|---|---|" + "--:|" * len(markets))
    for row in arguments.rows:
        if row.split("/")[0] in missing:
            print(f"{row} is left out: its solver is not installed", file=sys.stderr)
        else:
            print(run_row(row, markets, arguments), flush=True)


if __name__ == "__main__":
    main()
