"""How batches scale with jobs and with instances, and how long a short study takes.

Each figure is that of a whole command, start-up included, with a warm kernel cache. Memory is the
peak resident size of its largest process. Needs Linux or macOS, and a quiet machine.
This process solves nothing itself, because a child's peak starts from its parent's size.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import tariffmip as tm

COMMAND = (sys.executable, "-m", "tariffmip")
RSS_UNIT = 1 if sys.platform == "darwin" else 1024


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(*arguments: object) -> Cost:
    """Run the command line with these arguments."""
    command = [*COMMAND, *map(str, arguments)]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"this failed: {' '.join(command)}")
    return Cost(time.perf_counter() - started, usage.ru_maxrss * RSS_UNIT / 1e6)


def fill(folder: Path, instances: int, consumers: int, first_seed: int) -> Path:
    """A new folder of Table 5's high-heterogeneity populations."""
    folder.mkdir()
    for seed in range(first_seed, first_seed + instances):
        people = tm.generate(consumers, seed)
        rows = (f"{a},{b},{c}\n" for a, b, c in zip(people.a, people.b, people.c, strict=True))
        (folder / f"{seed}.csv").write_text("a,b,c\n" + "".join(rows))
    return folder


def two_jobs(scratch: Path, runs: int, seed: int) -> list[list[str]]:
    """The runs are of fixed work: a time limit would make any number of jobs look perfect."""
    folder = fill(scratch / "seconds", runs, 300, seed)
    solve = [*COMMAND, "solve", str(folder / f"{seed}.csv"), "--tariffs=3", "--threads=1", "--json"]
    effort = 1.0
    for _ in range(2):  # Find the effort that takes about a second here.
        printed = subprocess.check_output([*solve, "--method=search", f"--option=effort={effort}"])
        effort /= json.loads(printed)["seconds"]
    flags = ("--methods", "search", "--tariffs", 3, "--option", f"effort={effort}")
    one, two = (
        measure("batch", folder, "--out", scratch / f"jobs{jobs}", "--jobs", jobs, *flags)
        for jobs in (1, 2)
    )
    return [
        row(f"{runs} runs of about a second, 1 job", one),
        row("the same, 2 jobs", two, f"{one.seconds / two.seconds:.2f} times as fast"),
    ]


def growth(scratch: Path, sizes: list[int], seed: int) -> list[list[str]]:
    """Tiny instances, so that the batch's own work shows."""
    costs = []
    for size in sizes:
        folder = fill(scratch / f"tiny{size}", size, 3, seed)
        flags = ("--out", scratch / f"out{size}", "--methods", "bnb", "--tariffs", 1)
        costs.append(measure("batch", folder, *flags))
    (few, many), (small, large) = sizes, costs
    ratios = (
        f"{many / few:.0f} times the instances: {large.seconds / small.seconds:.1f} times the "
        f"time, {large.megabytes / small.megabytes:.2f} times the memory"
    )
    return [
        row(f"{few:,} tiny instances", small),
        row(f"{many:,} tiny instances", large, ratios),
        row("the same again, with nothing left to do", measure("batch", folder, *flags)),
    ]


def short_study(scratch: Path, replications: int, seed: int) -> list[list[str]]:
    flags = ("--replications", replications, "--seed", seed)
    cost = measure("study", "structures", "--out", scratch / "study", *flags)
    return [row(f"`study structures --replications {replications}`", cost)]


def row(case: str, cost: Cost, ratio: str = "") -> list[str]:
    return [case, f"{cost.seconds:.1f}", f"{cost.megabytes:.0f}", ratio]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=24, help="runs of about a second")
    parser.add_argument("--instances", type=int, nargs=2, default=[1000, 10_000])
    parser.add_argument("--replications", type=int, default=3, help="0 skips the study")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()

    with tempfile.TemporaryDirectory() as name:
        warm_up = fill(Path(name, "warm-up"), 1, 3, given.seed)
        measure("batch", warm_up, "--out", Path(name, "warm"), "--methods", "search,bnb")
        rows = two_jobs(Path(name), given.runs, given.seed)
        rows += growth(Path(name), given.instances, given.seed)
        if given.replications:
            rows += short_study(Path(name), given.replications, given.seed)
    for cells in (["command", "seconds", "MB", "ratio"], ["---", "---:", "---:", "---"], *rows):
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
