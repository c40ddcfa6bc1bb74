"""The paper's section 3: the quality, robustness and time of heuristics, against proofs."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import pandas as pd

from tariffmip.analysis.batches.tasks import Task, Venue, work_through
from tariffmip.analysis.studies import published
from tariffmip.analysis.studies.design import Design, Study, breakdowns, clock_notes
from tariffmip.errors import InputError, SolverError
from tariffmip.market.instance import Instance
from tariffmip.market.populations import generate
from tariffmip.market.result import negligible

DESIGN = Design(
    replications=1,
    methods=(*published.HEURISTICS, "search"),
    runs=5,
    consumers=(5, 10, 15, 30, 100, 300, 5000),
)

PROVER = "bnb"
TABLE_3_CONSUMERS = 100
_UNIT_COST = 1.0
_SIZE = ["consumers", "tariffs"]
_INSTANCE = [*_SIZE, "replication"]


def rerun(design: Design, venue: Venue) -> Study:
    """Prove each instance as far as the limit allows, run the heuristics on it, and tabulate."""
    if PROVER in design.methods:
        raise InputError(f"{PROVER} gives the references, so it cannot be among the methods")
    sizes = [
        (consumers, tariffs)
        for consumers in design.consumers
        for tariffs in ((1, 2, 3, 4) if consumers == TABLE_3_CONSUMERS else (2, 3))
    ]
    total = len(sizes) * design.replications * (1 + len(design.methods) * design.runs)
    return tabulate(work_through(_tasks(design, sizes), total, venue))


def _tasks(design: Design, sizes: list[tuple[int, int]]) -> Iterator[Task]:
    limit = design.reference_limit or design.settings.time_limit
    proving = dataclasses.replace(design.settings, time_limit=limit)
    for replication in range(1, design.replications + 1):
        for consumers, tariffs in sizes:
            seed = design.population_seed(replication, consumers)
            instance = Instance(generate(consumers, seed), tariffs, unit_cost=_UNIT_COST)
            name = f"runs/replication{replication:02}/{consumers}x{tariffs}"
            labels = {
                "consumers": consumers,
                "tariffs": tariffs,
                "replication": replication,
                "population_seed": seed,
                "tolerance": negligible(instance),
            }
            yield Task(name, instance, PROVER, proving, labels)
            yield from design.tasks(name, instance, labels)


def tabulate(runs: pd.DataFrame) -> Study:
    """Tables 1 to 3 as one table of means over the replications, and each instance's reference."""
    failures = breakdowns(runs)
    judged = runs[(runs["method"] != PROVER) & runs["error"].isna()]
    if judged.empty:
        raise SolverError(f"no heuristic finished a run. {failures[0]}")
    references = _references(runs)
    notes = clock_notes(judged)
    for row in references.itertuples():
        size = "{} consumers × {} tariffs, replication {}".format(*row.Index)
        if row.refuted:
            failures.append(f"WRONG BOUND at {size}: a menu earns {row.reference!r}, above it.")
        elif not row.proven:
            rest = "no bound" if pd.isna(row.gap) else f"the bound is {row.gap:.2%} above it"
            notes.append(f"Not proven at {size}: the reference is the best menu found; {rest}.")
    tables = {
        "tables1-3": _scores(judged, references),
        "references": references.drop(columns="refuted").reset_index(),
    }
    return Study("heuristics", runs, tables, tuple(notes), tuple(failures))


def _references(runs: pd.DataFrame) -> pd.DataFrame:
    """The best profit of any run on each instance, and what is proven about it."""
    proofs = runs[runs["method"] == PROVER].set_index(_INSTANCE).sort_index()
    best = runs.groupby(_INSTANCE)["profit"].max()
    refuted = best > proofs["bound"] + proofs["tolerance"]
    bound = proofs["bound"].clip(lower=best).mask(refuted)
    return pd.DataFrame(
        {
            "reference": best,
            "proven": (proofs["status"] == "optimal") & ~refuted,
            "bound": bound,
            "gap": bound / best.where(best > 0) - 1,
            "seconds": proofs["seconds"],
            "refuted": refuted,
        }
    )


def _scores(judged: pd.DataFrame, references: pd.DataFrame) -> pd.DataFrame:
    each = judged.groupby([*_INSTANCE, "method"], sort=False).agg(
        best=("profit", "max"), worst=("profit", "min"), seconds=("seconds", "mean")
    )
    each = each.reset_index().join(references[["reference", "proven", "bound"]], on=_INSTANCE)
    reference = each["reference"].where(each["reference"] > 0)
    each["quality"] = each["best"] / reference
    each["robustness"] = (each["best"] - each["worst"]) / reference
    each["quality_at_least"] = each["best"] / each["bound"]
    sizes = each.groupby([*_SIZE, "method"], sort=False)
    table = sizes[["quality", "robustness", "seconds"]].mean()
    theirs = pd.DataFrame([published.heuristic(*key) for key in table.index], table.index)
    theirs.columns = table.columns
    table["proven"] = sizes["proven"].all()
    table["quality_at_least"] = sizes["quality_at_least"].agg(pd.Series.mean, skipna=False)
    return table.join(theirs.add_prefix("paper_")).reset_index()
