"""Runs the benchmark's cases, and prints the tables of docs/performance.md."""

import argparse
import importlib
import sys
import tempfile
from pathlib import Path

from harness import ROOT, Bench, Figure, Growth, Ratio

CASES = sorted(path.stem for path in (Path(__file__).parent / "cases").glob("*.py"))


def rounded(value):
    return f"{float(f'{value:.3g}'):,g}"


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{rounded(seconds / size)} {unit}"
    return f"{rounded(seconds * 1e6)} µs"


def cost(timing):
    return f"{duration(timing.seconds)}, {rounded(timing.peak_bytes / 1e6)} MB"


def ratio_cells(row):
    ratio = row.peer_seconds / row.seconds
    times = [duration(row.seconds), duration(row.peer_seconds)]
    verdict = "" if ratio >= row.target else ", missed"
    return [row.work, row.peer, *times, rounded(ratio), f"{row.target:g}{verdict}"]


def growth_cells(row):
    time = row.tenfold.seconds / row.usual.seconds
    memory = row.tenfold.peak_bytes / row.usual.peak_bytes
    return [row.work, cost(row.usual), cost(row.tenfold), f"{time:.1f}", f"{memory:.1f}"]


def figure_cells(row):
    verdict = ", missed" if row.limit is not None and row.value > row.limit else ""
    limit = "" if row.limit is None else f"{row.limit:g} {row.unit}{verdict}"
    return [row.work, f"{rounded(row.value)} {row.unit}", limit]


TABLES = {
    Ratio: (["Work", "Peer", "Kermack", "Peer's time", "Times faster", "Target"], ratio_cells),
    Growth: (["Work", "Usual size", "Ten times", "Time ×", "Memory ×"], growth_cells),
    Figure: (["Work", "Measured", "Target, at most"], figure_cells),
}


def line(cells):
    return "| " + " | ".join(cells) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--build", type=Path, default=ROOT / "build")
    parser.add_argument("--seconds", type=float, default=0.5, help="spent on each timing")
    options = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(options.build.resolve(), Path(scratch), options.seconds)
        for name in options.cases or CASES:
            print(f"{name}...", file=sys.stderr)
            rows += importlib.import_module(f"cases.{name}").run(bench)
    for kind, (heads, cells) in TABLES.items():
        lines = [line(cells(row)) for row in rows if isinstance(row, kind)]
        if lines:
            print("", line(heads), line(["---"] * len(heads)), *lines, sep="\n")


if __name__ == "__main__":
    main()
