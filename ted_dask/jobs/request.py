"""What a user asks of `pairs`, checked."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ted_dask.engines.plan.tiles import Order
from ted_dask.formats import ReadOptions
from ted_dask.formats.frames import Frame
from ted_dask.jobs import pairing
from ted_dask.jobs.ingest import listing
from ted_dask.jobs.pair_sets import AllPairs, PairSet, RowByRow
from ted_dask.jobs.sources import Side, Source, source_of
from ted_dask.model.arguments import checked_count, checked_flag, checked_name, optional_limit
from ted_dask.model.costs import Costs
from ted_dask.model.errors import InputError
from ted_dask.model.normalizations import normalization
from ted_dask.model.scores import Limit, Scorer
from ted_dask.store.folder import Folder
from ted_dask.store.result import Settings


@dataclass(frozen=True)
class Request:
    inputs: list[str] | Frame
    against: list[str] | Frame | None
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
        has_score_limit, k = self.max_normalized is not None, self.top_k
        for name in ("max_distance", "max_normalized"):
            object.__setattr__(self, name, optional_limit(name, getattr(self, name)))
        if k is not None:
            object.__setattr__(self, "top_k", checked_count("top_k", k))
        for name in ("paired", "distinct"):
            checked_flag(name, getattr(self, name))
        if self.normalize is not None:
            normalization(self.normalize)
        elif has_score_limit:
            raise InputError("--max-normalized needs --normalize, such as --normalize cost")
        if self.max_normalized is not None and k is not None:
            raise InputError("--top-k ranks by distance, so --max-normalized does not apply")
        if self.against_column is not None:
            checked_name("against_column", self.against_column)
        if self.paired and self.against is None:
            raise InputError("--paired needs --against: it compares row i of each")
        if self.paired and k is not None:
            raise InputError("--paired gives each tree one partner, so --top-k does not apply")
        if self.paired and self.distinct:
            raise InputError("--paired gives each row its own pair, so --distinct does not apply")
        if sum(side.count("-") for side in self.sides if isinstance(side, list)) > 1:
            raise InputError("standard input can be read only once")

    @property
    def sides(self) -> list[list[str] | Frame]:
        return [self.inputs] if self.against is None else [self.inputs, self.against]

    @property
    def limit(self) -> Limit:
        if self.normalize is None or self.max_normalized is None:
            return Limit(self.max_distance)
        return Limit(self.max_distance, Scorer(self.normalize, self.costs), self.max_normalized)

    @property
    def replaces(self) -> bool:
        """Whether growth replaces all earlier parts, instead of adding to them."""
        return self.top_k is not None

    def sources(self, out: Folder) -> list[Source]:
        right = replace(self.reading, column=self.against_column or self.reading.column)
        readings = zip(self.sides, (self.reading, right), strict=False)
        return [source_of(names, reading, out) for names, reading in readings]

    def pair_set(self, sides: Sequence[Side]) -> PairSet:
        corpora = tuple(side.corpus for side in sides)
        if self.paired:
            return RowByRow(corpora, *pairing.partners([side.manifest for side in sides]))
        if self.against is not None:
            return AllPairs(corpora, Order.AS_GIVEN, self.distinct)
        order = Order.ASCENDING if self.costs.symmetric else Order.BOTH
        return AllPairs(corpora, order, self.distinct)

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


def differences(before: Settings, now: Settings) -> list[str]:
    """The settings that differ, by the names that the user gave them."""

    def flat(settings: Settings) -> dict[str, object]:
        derived = ("reading", "mirrored", "distance_type")
        return {
            name: v for name, v in vars(settings).items() if name not in derived
        } | settings.reading

    return listing.changes(flat(before), flat(now))
