"""Scores many pages, on several processes if they would keep one busy."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial

from ted_dask.engines.interrupts import interrupts_deferred
from ted_dask.engines.plan import rates
from ted_dask.model.errors import RunError
from ted_dask.table_scores.page_pairs import PagePair
from ted_dask.table_scores.score import PageScore, Scoring, score_page

# Starting the processes takes about a third of this.
PROCESS_SECONDS = 1.5
_TASK_SECONDS = 0.1


def estimated_seconds(pair: PagePair) -> float:
    old, new = len(pair.predicted.text) if pair.predicted else 0, len(pair.true.text)
    return rates.SCORED_PAGE + rates.SCORED_LETTER * (old + new) + rates.LETTER_PAIR * old * new


def page_scores(
    pairs: list[PagePair], scoring: Scoring, cores: int
) -> Generator[PageScore, None, None]:
    """In the order of `pairs`."""
    tasks = list(_tasks(pairs))
    processes = min(cores, len(tasks))
    is_light = sum(map(estimated_seconds, pairs)) < PROCESS_SECONDS
    if processes < 2 or is_light or multiprocessing.current_process().daemon:
        yield from (_scored(scoring, pair) for pair in pairs)
        return
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _serve_parent)
    try:
        with interrupts_deferred():
            results = pool.map(partial(_all_scored, scoring), tasks)
        for scores in results:
            yield from scores
    except BrokenProcessPool:
        advice = "if memory ran out, use fewer --workers"
        raise RunError(f"a process that was scoring tables died; {advice}") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _tasks(pairs: list[PagePair]) -> Iterator[list[PagePair]]:
    start, seconds = 0, 0.0
    for stop, pair in enumerate(pairs, 1):
        seconds += estimated_seconds(pair)
        if seconds >= _TASK_SECONDS or stop == len(pairs):
            yield pairs[start:stop]
            start, seconds = stop, 0.0


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _all_scored(scoring: Scoring, pairs: list[PagePair]) -> list[PageScore]:
    return [_scored(scoring, pair) for pair in pairs]


def _scored(scoring: Scoring, pair: PagePair) -> PageScore:
    guess, truth = pair.predicted or pair.true._replace(text=""), pair.true
    places = (
        f"{guess.place}: the prediction of {pair.id!r}",
        f"{truth.place}: the truth of {pair.id!r}",
    )
    return score_page(guess.text, truth.text, scoring, places)
