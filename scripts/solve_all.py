"""An example to copy: run two methods over a folder, and set their profits side by side."""

import argparse

import tariffmip as tm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", default="instances")
parser.add_argument("out", nargs="?", default="results")
parser.add_argument("--time-limit", type=float, default=5.0)
arguments = parser.parse_args()

runs = tm.batch(
    arguments.folder, arguments.out, methods=["bnb", "search"], time_limit=arguments.time_limit
)
table = runs.pivot(index="instance", columns="method", values="profit")
table["bound"] = runs.groupby("instance")["bound"].min()
print(table.to_string())

for run in runs.dropna(subset="error").itertuples():
    print(f"{run.instance}, {run.method}: {run.error}")
raise SystemExit(int(runs["error"].notna().any()))
