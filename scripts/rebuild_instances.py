"""Draw the generated instances again, solve all of instances/, and rewrite its table."""

import argparse
import json
import math
import re
import sys
from pathlib import Path
from typing import Any

import tariffmip as tm
from tariffmip.files.instances import find_instances
from tariffmip.files.writing import write_json, write_text
from tariffmip.market.display import number

PAPER_SIZES = {
    5: (2, 3),
    10: (2, 3),
    15: (2, 3),
    30: (2, 3),
    100: (1, 2, 3, 4),
    300: (2, 3),
    5000: (2, 3),
}
"""The numbers of consumers in the paper's Tables 1 to 3, each with its numbers of tariffs."""

TABLE = re.compile(r"(?<=<!-- table starts -->\n).*(?=<!-- table ends -->)", re.DOTALL)


def write_paper_sizes(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for size, menus in PAPER_SIZES.items():
        people = tm.generate(size, seed=size)
        rows = (
            f"{a:.5g},{b:.5g},{c:.5g}\n"
            for a, b, c in zip(people.a, people.b, people.c, strict=True)
        )
        write_text("a,b,c\n" + "".join(rows), folder / f"consumers-{size}.csv")
        for tariffs in menus:
            terms = f'consumers = "consumers-{size}.csv"\ntariffs = {tariffs}\nunit_cost = 1\n'
            write_text(terms, folder / f"{size}-by-{tariffs}.toml")


def solve(path: Path, known: dict[str, Any] | None, **settings: Any) -> dict[str, Any]:
    """One row of the table, no worse than the menu already known for this very instance."""
    instance = tm.read(path)
    start = known["menu"] if known and known["hash"] == instance.content_hash else None
    result = tm.solve(instance, start=start, **settings)
    if result.error or result.stop == "interrupted":
        sys.exit(f"{path}: {result.error or result.stop}; the table is unchanged")
    return {
        "hash": instance.content_hash,
        "consumers": len(instance.consumers),
        **{key: getattr(result, key) for key in ("status", "profit", "bound", "gap")},
        "menu": [{"fee": fee, "price": price} for fee, price in result.menu],
    }


def table(rows: dict[str, dict[str, Any]]) -> str:
    lines = [
        "| Instance | Consumers | Tariffs | Profit | Bound | Gap | Proven |",
        "|---|--:|--:|--:|--:|--:|---|",
    ]
    for name, row in rows.items():
        bounded = row["bound"] is not None
        cells = (
            f"[{name.removesuffix('.toml')}]({name})",
            f"{row['consumers']:,}",
            str(len(row["menu"])),
            number(row["profit"]),
            number(row["bound"], up=True) if bounded else "none",
            f"{math.ceil(row['gap'] * 1e5) / 1e5:.3%}" if bounded else "",
            "yes" if row["status"] == "optimal" else "no",
        )
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path(__file__).parents[1] / "instances")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each instance")
    parser.add_argument("--threads", type=int, help="all cores by default")
    settings = vars(parser.parse_args(arguments))
    folder = settings.pop("folder")
    store, readme = folder / "best-known.json", folder / "README.md"

    write_paper_sizes(folder / "paper")
    known = json.loads(store.read_bytes()) if store.exists() else {}
    rows = {}
    for path in find_instances(folder):
        name = path.relative_to(folder).as_posix()
        rows[name] = solve(path, known.get(name), **settings)
        print(name, rows[name]["status"], file=sys.stderr)
    order = sorted(rows, key=lambda name: ("/" in name, rows[name]["consumers"], name))
    rows = {name: rows[name] for name in order}

    how = "Solved by `{method}`, with up to {time_limit:g} s an instance.".format(**settings)
    text = f"{table(rows)}\n\n{how}\n"
    write_json(rows, store)
    write_text(TABLE.sub(lambda _: text, readme.read_text(encoding="utf-8")), readme)
    print(text)


if __name__ == "__main__":
    main()
