"""Progress on stderr: a bar on a terminal, plain lines anywhere else."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

LINE_SECONDS = 10.0


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    if seconds < 6000:
        return f"{seconds / 60:.1f} min"
    return f"{seconds / 3600:,.1f} h"


class Report:
    """Writes a line now and then. Amounts are in any unit that is proportional to time."""

    def __init__(self) -> None:
        self.resumed: dict[str, float] = {}  # by stage: the fraction that an earlier run had done
        self.stage("", 0)

    def stage(self, title: str, total: float) -> None:
        self.title, self._total, self._done, self._kept = title, total, 0.0, 0.0
        self.partly: dict[str, float] = {}  # by running task: the amount that it has done
        self._stood = self.resumed.pop(title, 0) * total
        self._started = self._shown = time.monotonic()

    def advance(self, amount: float, *, kept: bool = False) -> None:
        """`kept` work was done by an earlier run, so it says nothing about the speed."""
        self._done += amount
        self._kept += amount if kept else 0
        self._show()

    @contextlib.contextmanager
    def under_way(self, amount: float) -> Iterator[Callable[[float], None]]:
        """A function to tell the share of an `amount` that is done. It counts until the end."""
        before = self._done
        try:
            yield lambda share: self.advance(before + share * amount - self._done)
        finally:
            self._done = before

    def note(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    @property
    def fraction(self) -> float:
        return min(max(self._reached, self._stood) / self._total, 1.0) if self._total > 0 else 0.0

    @property
    def _reached(self) -> float:
        return self._done + sum(self.partly.values())

    def _time_left(self) -> str:
        fresh = self._reached - max(self._kept, self._stood)
        if fresh <= 0:
            return "time left unknown"
        seconds = (time.monotonic() - self._started) * self._total * (1 - self.fraction) / fresh
        return f"{duration(seconds)} left"

    def _show(self) -> None:
        if time.monotonic() - self._shown >= LINE_SECONDS:
            self._shown = time.monotonic()
            self.note(f"{self.title}: {self.fraction:.0%}, {self._time_left()}")


class _Bar(Report):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self.display = progress.Progress(
            "{task.description}",
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            "{task.fields[left]}",
            console=Console(stderr=True),
            redirect_stdout=False,
            transient=True,
        )
        self._row = self.display.add_task("", left="")
        super().__init__()

    def stage(self, title: str, total: float) -> None:
        super().stage(title, total)
        self.display.reset(self._row, total=1, description=title, visible=bool(title), left="")
        self._show()

    def note(self, text: str) -> None:
        self.display.console.out(text, highlight=False)

    def _show(self) -> None:
        self.display.update(self._row, completed=self.fraction, left=self._time_left())


@contextlib.contextmanager
def reporter() -> Iterator[Report]:
    if not sys.stderr.isatty():
        yield Report()
        return
    bar = _Bar()
    with bar.display:
        yield bar
