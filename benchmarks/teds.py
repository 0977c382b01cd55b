"""TEDS beside docling-metrics-table, the fastest peer. About a minute.

Times are CPU seconds on one core, from HTML text to the score: the least of several rounds, in
which the two take turns. The peer's scores differ, as any two unequal cells cost it 1.
"""

import argparse
import json
import random
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import ted_dask as td
from benchmarks.harness import command, duration, header, on_one_core, row
from benchmarks.text import compared, cpu_timed

Pairs = list[tuple[str, str]]
Grid = list[list[str]]


def random_grid(rng: random.Random, rows: int, columns: int) -> Grid:
    def cell() -> str:
        return "" if rng.random() < 0.1 else f"{rng.uniform(0, 1e4):.{rng.randint(0, 6)}f}"

    return [[cell() for _ in range(columns)] for _ in range(rows)]


def misread(rng: random.Random, grid: Grid) -> Grid:
    """One row in 20 is lost, and one cell in 50; one cell in 10 has a wrong letter."""
    return [
        [text[:-1] + "o" if rng.random() < 0.1 else text for text in cells if rng.random() > 0.02]
        for cells in grid
        if rng.random() > 0.05
    ]


def as_html(grid: Grid) -> str:
    head, *body = ("<tr>" + "".join(f"<td>{t}</td>" for t in cells) + "</tr>" for cells in grid)
    return f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"


def published_pairs(data: Path) -> Pairs:
    """The tables alone: the peer would take the page around one for nodes."""
    lines = (data / "tables/pubtabnet.jsonl").read_text(encoding="utf-8").splitlines()
    table = re.compile("<table.*</table>", re.DOTALL)
    records = map(json.loads, lines)
    return [(table.findall(r["predicted"])[0], table.findall(r["true"])[0]) for r in records]


def workloads(data: Path | None) -> Iterator[tuple[str, Pairs, bool]]:
    """A name, the pairs, and whether only the structure counts."""
    if data:
        pairs = published_pairs(data)
        yield f"{len(pairs)} PubTabNet tables", pairs, False
        yield "the same, structure only", pairs, True
    rng = random.Random(1)
    for count, rows, columns in ((100, 5, 4), (20, 20, 6), (2, 60, 12)):
        grids = [random_grid(rng, rows, columns) for _ in range(count)]
        pairs = [(as_html(misread(rng, grid)), as_html(grid)) for grid in grids]
        yield f"{count} misread tables of {rows} x {columns}", pairs, False
    shapes = [(rng.randint(5, 30), rng.randint(3, 9)) for _ in range(40)]
    tables = [as_html(random_grid(rng, *shape)) for shape in shapes]
    yield "20 pairs of unrelated tables", list(zip(tables[::2], tables[1::2], strict=True)), False


def compare(name: str, pairs: Pairs, structure_only: bool, rounds: int) -> None:
    from docling_metrics_table import docling_metrics_table as peer

    metric = peer.TableMetric([peer.TableMetricKind.TEDS])
    samples = [
        peer.TableMetricHTMLInputSample(id="", html_a=a, html_b=b, structure_only=structure_only)
        for a, b in pairs
    ]
    ours, theirs = [], []
    for _ in range(rounds):
        ours.append(cpu_timed(lambda: [td.teds(*pair, structure_only) for pair in pairs])[0])
        theirs.append(cpu_timed(lambda: list(map(metric.evaluate_sample, samples)))[0])
    compared(name, min(ours), "docling-metrics-table", min(theirs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="real inputs")
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    on_one_core()
    header(["Work", "Time", "Beside", "Its time", "Ratio"])
    for workload in workloads(options.data):
        compare(*workload, options.rounds)
    rng = random.Random(1)
    large = [as_html(random_grid(rng, 200, 20)) for _ in range(2)]
    seconds, _ = cpu_timed(lambda: td.teds(*large), repeats=2)
    row("two unrelated tables of 200 x 20", duration(seconds), "", "", "")
    small = tuple(as_html(random_grid(rng, 20, 6)) for _ in range(2))
    first = command(sys.executable, "-c", f"import ted_dask; ted_dask.teds{small!r}").seconds
    row("a new process that scores one table, by the clock", duration(first), "", "", "")
