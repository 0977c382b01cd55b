"""Small made-up corpora, so that the example configs run in a fresh checkout."""

import random
from collections.abc import Callable, Iterator
from pathlib import Path

from ted_dask.formats.sources import Inputs, names_of

FOLDER = Path("build/samples")

_FAMILIES = (
    "(((((((..((((........)))).(((((.......))))).....(((((.......)))))))))))).",
    "((((((((....((((((((.....((((((............))))..))....)))))).))...))))))))",
    "..(((((.((((((....)))))).......((((....))))...)))))..",
    "....((((((((((.(((((((((((..........))))))))))).))))))))))....",
)
_WORDS = "exact tree edit distance matrix product forest spine sparse join index bound".split()  # noqa: SIM905


def provide(inputs: Inputs) -> None:
    """Write those of `inputs` that are samples and are not there yet."""
    for path in map(Path, names_of(inputs)):
        if path.parent == FOLDER and path.name in _SAMPLES and not path.exists():
            FOLDER.mkdir(parents=True, exist_ok=True)
            path.write_text("".join(f"{line}\n" for line in _SAMPLES[path.name](random.Random(1))))


def _structures(rng: random.Random) -> Iterator[str]:
    """Each family's structure with a few bases added and a few stems made longer."""
    for number in range(400):
        family = number % len(_FAMILIES)
        structure = _FAMILIES[family]
        for _ in range(rng.randrange(8)):
            at = rng.randrange(len(structure))
            structure = structure[:at] + rng.choice((".", "..", "(...)")) + structure[at:]
        yield f">family{family}-{number}\n{structure}"


def _articles(rng: random.Random) -> Iterator[str]:
    """A bibliography in which every fifth entry is an earlier one with another year."""
    entries: list[str] = []
    yield "<library>"
    for number in range(400):
        authors = (f"<author>A{rng.randrange(200)}</author>" for _ in range(rng.randint(1, 4)))
        entry = f"{''.join(authors)}<title>{' '.join(rng.sample(_WORDS, 4))}</title>"
        entries.append(rng.choice(entries) if number % 5 == 4 else entry)
        yield f"<article>{entries[-1]}<year>{rng.randint(1990, 2025)}</year></article>"
    yield "</library>"


_SAMPLES: dict[str, Callable[[random.Random], Iterator[str]]] = {
    "structures.dbn": _structures,
    "articles.xml": _articles,
}
