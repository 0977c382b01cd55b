"""The jobs of the soak test. Each is run in rounds, into a new folder, with a known answer."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import ted_dask as td
from benchmarks.shapes import caterpillar, zigzag
from tests.runs import ted_dask

_ORDER = [("left", "ascending"), ("right", "ascending")]


def structures(count, rng):
    """RNA structures in families of near relatives, some of them identical."""

    def grown(structure, steps):
        for _ in range(steps):
            at = rng.randint(0, len(structure))
            structure = structure[:at] + rng.choice([".", "..", "((...))"]) + structure[at:]
        return structure

    founders = [grown("(...)", rng.randint(15, 35)) for _ in range(count // 5)]
    return "".join(f"{grown(rng.choice(founders), rng.randrange(4))}\n" for _ in range(count))


def rows_under(files, folder):
    """Read as another program would, so that a stray or doubled file shows."""
    tables = [pq.read_table(io.BytesIO(files.cat_file(name))) for name in files.ls(folder)]
    return pa.concat_tables(tables).sort_by(_ORDER)


class Corpus:
    """A round is a first run and one growth."""

    stages = 2

    def __init__(self, options, trees, rng, folder):
        self._options = options
        self._inputs = [structures(trees, rng).encode() for _ in range(self.stages)]
        (folder / "inputs").mkdir(parents=True)
        for stage, text in enumerate(self._inputs):
            (folder / "inputs" / f"{stage}.dbn").write_bytes(text)
        assert ted_dask("pairs", folder / "inputs", *options, "-o", folder / "out").exit_code == 0
        self._expected = pq.read_table(folder / "out" / "pairs").sort_by(_ORDER)
        assert len(self._expected) >= trees

    def begin(self, files, home, stage):
        """Put the stage's input in place. Returns the command's words."""
        files.pipe_file(f"{home}/inputs/{stage}.dbn", self._inputs[stage])
        return ["pairs", f"{home}/inputs", *self._options, "-o", f"{home}/out"]

    def check(self, files, home):
        """The number of rows, which must be those of the unbroken run."""
        rows = rows_under(files, f"{home}/out/pairs")
        assert rows.equals(self._expected), f"{home} differs from an unbroken run"
        assert ted_dask("status", f"{home}/out", "--verify").exit_code == 0
        return len(rows)


class LargePair:
    """A round is the table of all subtree distances, computed as a graph."""

    stages = 1

    def __init__(self, nodes):
        self._trees = caterpillar(nodes, 1), zigzag(nodes, 2)
        self._expected = td.subtree_distances(*self._trees, engine="maxplus")

    def begin(self, files, home, stage):
        files.pipe_file(f"{home}/pair.bracket", "{}\n{}\n".format(*self._trees).encode())
        options = ["--subtrees", "--engine=maxplus"]
        return ["distance", f"{home}/pair.bracket", *options, "-o", f"{home}/out"]

    def check(self, files, home):
        rows = rows_under(files, f"{home}/out/subtrees")
        found = np.column_stack([column.to_numpy() for column in rows.columns])
        cells = (*np.indices(self._expected.shape), self._expected)
        np.testing.assert_array_equal(found, np.column_stack([c.ravel() for c in cells]))
        return len(rows)


JOBS = {
    "dense": lambda rng, folder: Corpus([], 1000, rng, folder),
    "threshold": lambda rng, folder: Corpus(["--max-distance", 8], 8000, rng, folder),
    "top-k": lambda rng, folder: Corpus(["--top-k", 5], 2000, rng, folder),
    "large-pair": lambda rng, folder: LargePair(1500),
}
