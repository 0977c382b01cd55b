"""The scores of a whole run: their mean, their file, and what is said about them."""

import csv
import io
import json
import math
from collections import Counter, defaultdict

from ted_dask.model.wording import counted
from ted_dask.table_scores.page_pairs import PagePair
from ted_dask.table_scores.score import PageScore, Remark
from ted_dask.table_scores.table_files import Notes, Page

SCORE_ENDINGS = (".csv", ".tsv", ".json", ".jsonl")

_MISSING = "predictions were missing (scored 0)"


class ScoreTally:
    def __init__(self, notes: Notes) -> None:
        self.scores: list[tuple[str, float]] = []
        self._notes: Notes = defaultdict(list, notes)
        self._predicted, self._true = Counter[str](), Counter[str]()

    def add(self, pair: PagePair, page: PageScore) -> None:
        if not page.scores:
            self._notes["true pages had no table (left out)"].append(pair.id)
            return
        for number, score in enumerate(page.scores, 1):
            self.scores.append((f"{pair.id}#{number}" if page.scores[1:] else pair.id, score))
        self._true.update(_kinds(pair.true, page.true_notations))
        if pair.predicted is None or not pair.predicted.text:
            self._notes[_MISSING].append(pair.id)
        elif not page.predicted_notations:
            self._notes["predictions had no table that could be found (scored 0)"].append(pair.id)
        else:
            self._predicted.update(_kinds(pair.predicted, page.predicted_notations))
        for remark in Remark:
            self._notes[remark.value] += [pair.id] * (remark in page.remarks)

    def mean(self) -> float:
        return math.fsum(score for _, score in self.scores) / len(self.scores)

    def summary(self) -> str:
        lines = [counted(len(self.scores), "tables were scored")]
        for side, kinds in (("true", self._true), ("predicted", self._predicted)):
            counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
            lines.append(f"{side} tables: {counts or 'none'}")
        if not self._notes[_MISSING]:
            lines.append("0 predictions were missing")
        for note, ids in self._notes.items():
            if ids:
                lines.append(f"{counted(len(ids), note)}: {ids[0]!r}{', ...' if ids[1:] else ''}")
        return "\n".join(lines)

    def file(self, ending: str) -> bytes:
        """The content of a file with one of `SCORE_ENDINGS`."""
        out = io.StringIO()
        if ending == ".json":
            print(json.dumps(dict(self.scores), indent=1), file=out)
        elif ending == ".jsonl":
            out.writelines(json.dumps({"id": id, "teds": s}) + "\n" for id, s in self.scores)
        else:
            dialect = "excel" if ending == ".csv" else "excel-tab"
            csv.writer(out, dialect, lineterminator="\n").writerows([("id", "teds"), *self.scores])
        return out.getvalue().encode(errors="backslashreplace")


def _kinds(page: Page, notations: list[str]) -> list[str]:
    return ["in annotation tokens" if page.is_annotated else f"in {name}" for name in notations]
