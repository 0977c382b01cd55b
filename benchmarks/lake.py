"""`ted-dask ingest` of the same records from a lake's formats, beside one XML file.

Times are CPU times of whole commands, with all their processes: the least of some rounds taken in
turn. The generated articles have mostly distinct labels. With `--data`, the records are those of
dblp.xml, repeated under new keys.
"""

import argparse
import itertools
import json
import random
import resource
import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import pyarrow as pa
import pyarrow.parquet as pq
from lxml import etree

from benchmarks.harness import command, duration, header, in_turns, row
from benchmarks.inputs import Inputs, add_data_option

Record = dict[str, Any]
CLEANING = ("--sort-children", "--fold-case", "--ignore")


def generated() -> Iterator[Record]:
    rng = random.Random(1)
    words = ["".join(rng.choices("aeiourstlnmkd", k=rng.randint(3, 9))) for _ in range(20_000)]

    def phrase(count: int) -> str:
        return " ".join(rng.choices(words, k=count)).title()

    while True:
        yield {
            "author": [phrase(2) for _ in range(rng.randint(1, 5))],
            "title": phrase(rng.randint(4, 10)),
            "year": rng.randint(1970, 2025),
            "journal": rng.choice(words[:300]),
            "pages": f"{(page := rng.randint(1, 900))}-{page + rng.randint(1, 30)}",
        }


def real(inputs: Inputs) -> Iterator[Record]:
    parser, records = etree.XMLParser(load_dtd=True, resolve_entities=True), []
    for article in etree.parse(inputs("articles.xml"), parser).getroot().iterchildren("*"):
        fields = [(field.tag, "".join(field.itertext())) for field in article.iterchildren("*")]
        authors = [text for name, text in fields if name == "author"]
        records.append({**dict(fields), "author": authors})
    return itertools.cycle(records)


def as_xml(record: Record) -> str:
    fields = (
        f"<{name}>{escape(str(value))}</{name}>"
        for name, values in record.items()
        for value in (values if isinstance(values, list) else [values])
        if name != "id"
    )
    return f"<article id={quoteattr(record['id'])}>{''.join(fields)}</article>"


def written(records: list[Record], folder: Path) -> dict[str, list[object]]:
    """By title, what `ingest` is given. The first is the one to compare with."""
    cells, ids = [*map(as_xml, records)], [record["id"] for record in records]
    lines = [*map(json.dumps, records)]
    (folder / "a.xml").write_text("\n".join(["<all>", *cells, "</all>"]), "utf-8")
    (folder / "a.jsonl").write_text("\n".join(lines), "utf-8")
    for name, column in (("xml", cells), ("json", lines), ("struct", records)):
        pq.write_table(pa.table({"id": ids, "doc": column}), folder / f"{name}.parquet")
    xml, jsonl = [folder / "a.xml", "--record", "article"], [folder / "a.jsonl"]
    return {
        "one XML file": xml,
        "XML cells in Parquet": [folder / "xml.parquet"],
        "JSON cells in Parquet": [folder / "json.parquet"],
        "JSON Lines": jsonl,
        "a struct column": [folder / "struct.parquet", "--column", "doc"],
        "the XML file, with `--ignore`, `--sort-children` and `--fold-case`": [
            *xml,
            *CLEANING,
            "@id",
        ],
        "JSON Lines, with those three": [*jsonl, *CLEANING, "/id"],
    }


def cpu_seconds(words: list[object], out: Path) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command("ted-dask", "ingest", *words, "-o", out)
    shutil.rmtree(out)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--records", type=int, default=500_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    source = real(options.inputs) if options.inputs.real_folder else generated()
    records = [{"id": f"r{n}", **next(source)} for n in range(options.records)]
    with tempfile.TemporaryDirectory() as scratch:
        cases = written(records, Path(scratch))
        runs = [partial(cpu_seconds, words, Path(scratch, "corpus")) for words in cases.values()]
        times = in_turns(*runs, enough=3600, most=options.rounds)
    header(["Input", "CPU time", "XML file / this"])
    for name, seconds in zip(cases, times, strict=True):
        row(name, duration(seconds), f"{times[0] / seconds:.2f}x")
