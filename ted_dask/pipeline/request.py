"""What a user asks of `pairs`, checked."""

import json
from dataclasses import dataclass, replace
from numbers import Integral

from ted_dask.formats import ReadOptions
from ted_dask.formats.sources import names_of
from ted_dask.model.costs import Costs
from ted_dask.model.errors import InputError
from ted_dask.model.normalizations import normalization
from ted_dask.model.scores import ScoreLimit, Scorer, checked_limit
from ted_dask.pipeline.ingest import listing
from ted_dask.pipeline.jobs.job import Job
from ted_dask.store.result import Settings


@dataclass(frozen=True)
class Request:
    inputs: list[str]
    against: list[str] | None
    paired: bool
    max_distance: float | None
    top_k: int | None
    costs: Costs
    reading: ReadOptions
    against_column: str | None = None
    distinct: bool = False
    normalize: str | None = None
    max_normalized: float | None = None

    def __post_init__(self) -> None:
        for name in ("max_distance", "max_normalized"):
            object.__setattr__(self, name, checked_limit(name, getattr(self, name)))
        if (k := self.top_k) is not None:
            if isinstance(k, bool) or not isinstance(k, Integral) or k < 1:
                raise InputError(f"top_k must be a whole number from 1, not {k!r}")
            object.__setattr__(self, "top_k", int(k))
        if self.normalize is not None:
            normalization(self.normalize)
        elif self.max_normalized is not None:
            raise InputError("--max-normalized needs --normalize, such as --normalize cost")
        if self.max_normalized is not None and k is not None:
            raise InputError("--top-k ranks by distance, so --max-normalized does not apply")
        column = self.against_column
        if column is not None and not (isinstance(column, str) and column.strip()):
            raise InputError(f"against_column must be a name, not {column!r}")
        if self.paired and self.against is None:
            raise InputError("--paired needs --against: it compares row i of each")
        if self.paired and k is not None:
            raise InputError("--paired gives each tree one partner, so --top-k does not apply")
        if self.paired and self.distinct:
            raise InputError("--paired gives each row its own pair, so --distinct does not apply")
        if [name for side in self.sides for name in names_of(side)].count("-") > 1:
            raise InputError("standard input can be read only once")

    @property
    def sides(self) -> list[list[str]]:
        return [self.inputs] if self.against is None else [self.inputs, self.against]

    @property
    def readings(self) -> list[ReadOptions]:
        """How each of the `sides` is read."""
        right = replace(self.reading, column=self.against_column or self.reading.column)
        return [self.reading, right][: len(self.sides)]

    @property
    def score_limit(self) -> ScoreLimit | None:
        if self.normalize is None or self.max_normalized is None:
            return None
        return ScoreLimit(Scorer(self.normalize, self.costs), self.max_normalized)

    def settings(self) -> Settings:
        once = self.against is None and self.costs.symmetric and self.top_k is None
        column = {"against_column": self.against_column} if self.against_column else {}
        return Settings(
            inputs=listing.public_names(self.inputs),
            against=None if self.against is None else listing.public_names(self.against),
            paired=self.paired,
            max_distance=self.max_distance,
            top_k=self.top_k,
            costs=json.loads(json.dumps(self.costs.describe())),
            reading=self.reading.recorded() | column,
            mirrored=once,
            distance_type=self.costs.dtype.name,
            distinct=self.distinct,
            normalize=self.normalize,
            max_normalized=self.max_normalized,
        )

    def job(self) -> Job:
        """Imported only now, as each job brings its kernels."""
        if self.top_k is not None:
            from ted_dask.pipeline.jobs.topk import TopKJob

            return TopKJob(self.top_k, self.max_distance)
        if (self.max_distance is not None or self.score_limit) and not self.paired:
            from ted_dask.pipeline.jobs.threshold import ThresholdJob

            return ThresholdJob(self.max_distance)
        from ted_dask.pipeline.jobs.dense import DenseJob

        return DenseJob(self.paired, self.max_distance)


def differences(before: Settings, now: Settings) -> list[str]:
    """The settings that differ, by the names that the user gave them."""

    def flat(settings: Settings) -> dict[str, object]:
        derived = ("reading", "mirrored", "distance_type")
        return {
            name: v for name, v in vars(settings).items() if name not in derived
        } | settings.reading

    return listing.changes(flat(before), flat(now))
