"""Time the reader against pandas.read_csv with date parsing, on a million rows."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcsabc._reader import read_series


def layouts(rows: int) -> Iterator[tuple[str, Any, dict[str, Any], dict[str, Any]]]:
    """Yield each layout's name, its frame, and the settings to write it and to read it."""
    walk = np.random.default_rng(1).normal(0, 1e-3, rows).cumsum()
    price = (100 * np.exp(walk)).round(4)
    dates = pd.date_range("2020-01-01", periods=rows, freq="min")
    two = pd.DataFrame({"Date": dates, "Close": price})
    yield "ISO times and a price", two, {}, {}
    bars = two.assign(Open=price, High=price, Low=price, Volume=1000)
    yield "ISO times and five columns", bars, {}, {}
    german = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}
    yield "semicolons, decimal commas, newest first", two[::-1], german, german


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "prices.csv")
        for name, frame, write, read in layouts(arguments.rows):
            frame.to_csv(path, index=False, **write)
            readers = (
                partial(read_series, path, prices=True),
                partial(pd.read_csv, path, parse_dates=["Date"], **read),
            )
            times: tuple[list[float], ...] = ([], [])
            # Alternating the two exposes both to the same load on the machine.
            for _ in range(arguments.repeats):
                for reader, taken in zip(readers, times, strict=True):
                    start = time.perf_counter()
                    reader()
                    taken.append(time.perf_counter() - start)
            ours, theirs = map(statistics.median, times)
            print(f"{name}: {ours:.2f} s, pandas {theirs:.2f} s, ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
