"""How long reading and checking a large table takes, beside pandas reading the same file.

Each reading is a fresh process, and its time includes the imports.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import tariffmip as tm

TIMED = """
import resource, sys, time
path, wall, cpu = sys.argv[1], time.perf_counter(), time.process_time()
{}
wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
print(wall, cpu, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
OURS = "import tariffmip; tariffmip.read(path)"
PANDAS = "import pandas; pandas.read_csv(path, {})"

# name: (file, how pandas writes it, how pandas reads it)
FORMS = {
    "CSV": ("plain.csv", "to_csv(path, index=False)", PANDAS.format("")),
    "semicolons, decimal commas, UTF-16": (
        "german.csv",
        "to_csv(path, index=False, sep=';', decimal=',', encoding='utf-16')",
        PANDAS.format("sep=';', decimal=',', encoding='utf-16'"),
    ),
    "thousands separators": (
        "grouped.csv",
        "assign(weight='1,000.0').to_csv(path, index=False)",
        PANDAS.format("thousands=','"),
    ),
    "Parquet": ("plain.parquet", "to_parquet(path)", "import pandas; pandas.read_parquet(path)"),
}


def measure(code: str, path: Path) -> tuple[float, float, float]:
    """The seconds, CPU seconds and peak megabytes of some code in a process of its own."""
    command = [sys.executable, "-c", TIMED.format(code), str(path)]
    wall, cpu, peak = map(float, subprocess.check_output(command).split())
    return wall, cpu, peak / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3, help="the median is reported")
    arguments = parser.parse_args()
    table = (
        f"import tariffmip; table = tariffmip.generate({arguments.rows}).to_frame(); "
        "table.insert(0, 'id', 'u' + table.index.astype(str)); table."
    )

    print(f"tariffmip {tm.__version__}, {arguments.rows:,} rows of id, a, b, c and weight\n")
    print("| File | MB | Seconds | CPU seconds | Peak MB | Time ÷ pandas' |\n|---|" + "--:|" * 5)
    with tempfile.TemporaryDirectory() as folder:
        for name, (file, writing, reading) in FORMS.items():
            path = Path(folder, file)
            measure(table + writing, path)  # Elsewhere, as children inherit our peak memory.
            (wall, cpu, peak), (theirs, _, _) = (
                sorted(measure(code, path) for _ in range(arguments.repeats))[
                    arguments.repeats // 2
                ]
                for code in (OURS, reading)
            )
            size = path.stat().st_size / 1e6
            figures = f"{size:.0f} | {wall:.2f} | {cpu:.2f} | {peak:.0f} | {wall / theirs:.2f}"
            print(f"| {name} | {figures} |")


if __name__ == "__main__":
    main()
