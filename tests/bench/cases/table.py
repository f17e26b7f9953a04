"""Reading a long table like the agencies', with a row for each place and day."""

import numpy as np
from harness import Figure, Growth

DAYS = np.datetime64("2020-01-01") + np.arange(1000)


def table_of(megabytes):
    """The file's text, and each day's sum of cases."""
    random = np.random.default_rng(1)
    lines, total, size = ["code,location,date,cases,rate,tests,share\n"], 0, 0
    while size < megabytes * 1e6:
        place, cases = len(lines), random.integers(100_000, size=len(DAYS))
        rows = zip(DAYS.astype(str), cases, random.random(len(DAYS)), strict=True)
        label = f"C{place},Country {place}"
        lines.append("".join(f"{label},{d},{n},{900 * x:.3f},,{x:.6f}\n" for d, n, x in rows))
        total, size = total + cases, size + len(lines[-1])
    return "".join(lines), total


def load(bench, megabytes):
    text, total = table_of(megabytes)
    timing = bench.kermack("observations", {"data": {"csv": text, "aggregate": "sum"}})
    assert timing.result["series"]["cases"] == total.tolist()
    return timing, len(text)


def run(bench):
    (small, _), (large, size) = load(bench, 3), load(bench, 30)
    work = "A 30 MB table sent inline, every column summed by date"
    yield Figure(work, large.seconds, "s", 1)
    yield Figure("The same: peak memory over the file's size", large.peak_bytes / size, "times", 5)
    yield Growth("Observations: a 3 MB table", small, large)
