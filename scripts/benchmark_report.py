"""The time and size of a report as the population and the menu grow."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import tariffmip as tm


def measure(consumers: int, tariffs: int, page: Path) -> tuple[float, float]:
    """CPU seconds to write the page of a menu with unround fees, and its kilobytes."""
    instance = tm.Instance(tm.generate(consumers), tariffs, unit_cost=1)
    prices = np.linspace(1.1, 2.4, tariffs)
    result = tm.evaluate(instance, [(20 * (2.6 - price) ** 2 + 1 / 3, price) for price in prices])
    start = time.process_time()
    tm.write_report(result, page)
    return time.process_time() - start, page.stat().st_size / 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--consumers", type=int, nargs="+", default=[1000, 1_000_000])
    parser.add_argument("--tariffs", type=int, nargs="+", default=[3, 20])
    arguments = parser.parse_args()
    print("| Consumers | Tariffs | CPU seconds | kB |\n|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        measure(10, 1, page)  # The first page pays for the imports.
        for tariffs in arguments.tariffs:
            for consumers in arguments.consumers:
                seconds, size = measure(consumers, tariffs, page)
                print(f"| {consumers:,} | {tariffs} | {seconds:.1f} | {size:.0f} |")


if __name__ == "__main__":
    main()
