"""Options that several commands share."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import click

from ted_dask.formats.options import FORMATS, ReadOptions
from ted_dask.model.arguments import checked_choice, checked_count
from ted_dask.model.normalizations import NORMALIZATIONS
from ted_dask.runtime.cluster import ClusterChoice

Command = Callable[..., Any]


def _applied(command: Command, *options: Callable[[Command], Command]) -> Command:
    for option in reversed(options):
        command = option(command)
    return command


def _gathering(command: Command, argument: str, kind: type, names: Sequence[str]) -> Command:
    @functools.wraps(command)
    def gathered(**given: Any) -> Any:
        chosen = kind(**{name: given.pop(name) for name in names if name in given})
        return command(**{argument: chosen}, **given)

    return gathered


def reading_options(command: Command) -> Command:
    """Hands the command one argument, `reading: ReadOptions`."""
    names = [field.name for field in dataclasses.fields(ReadOptions)]
    return _applied(
        _gathering(command, "reading", ReadOptions, names),
        click.option(
            "--format",
            metavar="NAME",
            help=f"{', '.join(FORMATS)}. By default, told from name and content.",
        ),
        click.option(
            "--record",
            metavar="TAG",
            help="One tree for each element or key of these names; '*' for each child of the "
            "root. Python: function or class. Workbooks: the sheets to read.",
        ),
        click.option(
            "--on-error",
            metavar="stop|skip",
            default="stop",
            help="What a bad record does. By default it stops the command.",
        ),
        click.option(
            "--column",
            metavar="NAME",
            help="Tables: the column that holds the trees. A nested field is named with dots.",
        ),
        click.option("--id-column", metavar="NAME", help="Tables: the column that holds the ids."),
        click.option("--encoding", metavar="NAME", help="Of text that does not declare one."),
        click.option("--drop-text", is_flag=True, help="XML, HTML: leave out text."),
        click.option("--drop-attributes", is_flag=True, help="XML, HTML: leave out attributes."),
        click.option(
            "--all-structures",
            is_flag=True,
            help="Dot-bracket: read every structure of a sequence, not only the first.",
        ),
        click.option(
            "--drop-gaps",
            is_flag=True,
            help="Dot-bracket: leave out each position where the sequence has a gap.",
        ),
        click.option(
            "--rna-tree",
            metavar="full|hit|coarse|weighted",
            help="RNA: which of RNAdistance's trees a structure becomes. By default, full.",
        ),
        click.option(
            "--knots",
            metavar="unpaired|nested",
            help="RNA: nested reads pseudoknot brackets and letters as pairs, and keeps the most "
            "that do not cross, as for CT files. By default they are unpaired.",
        ),
        click.option(
            "--include",
            metavar="GLOB",
            multiple=True,
            help="Of folders and archives, read only the files that match. May be repeated.",
        ),
        click.option(
            "--ignore",
            metavar="NAME[,NAME]",
            multiple=True,
            help="Leave out each element, @attribute, key or label of these names, with all that "
            "is under it; a/b only directly under a.",
        ),
        click.option(
            "--sort-children",
            is_flag=True,
            help="Put siblings in a canonical order, so that trees equal up to order are 0 apart. "
            "Other distances are then upper bounds on the unordered distance.",
        ),
        click.option("--fold-case", is_flag=True, help="Compare labels whatever their case."),
    )


def keep_option(command: Command) -> Command:
    """Goes above `reading_options`, whose argument it joins."""
    return click.option(
        "--keep",
        metavar="COLUMN",
        multiple=True,
        help="Carry this column or field beside each tree. May be repeated.",
    )(command)


def _checking(check: Callable[..., Any], *more: object) -> Callable[..., Any]:
    """A callback, so that a flag is refused in the words that its argument in Python is."""
    return lambda _, flag, given: None if given is None else check(flag.name, given, *more)


def choice_option(
    flag: str, choices: Collection[str], **options: Any
) -> Callable[[Command], Command]:
    checking = _checking(checked_choice, choices)
    return click.option(flag, metavar="|".join(choices), callback=checking, **options)


def count_option(*flags: str, **options: Any) -> Callable[[Command], Command]:
    return click.option(*flags, type=int, callback=_checking(checked_count), **options)


def normalize_option(effect: str) -> Callable[[Command], Command]:
    formulas = "; ".join(f"{name} is {scale.formula}" for name, scale in NORMALIZATIONS.items())
    return choice_option(
        "--normalize",
        NORMALIZATIONS,
        help=f"{effect} For trees of n and m nodes at distance d: {formulas}, from 0 to 1.",
    )


def limit_options(command: Command) -> Command:
    """Which pairs count."""
    return _applied(
        command,
        click.option(
            "--max-distance", type=float, metavar="T", help="Only pairs with distance <= T."
        ),
        click.option(
            "--max-normalized", type=float, metavar="F", help="Only pairs with score <= F."
        ),
    )


def address_options(command: Command) -> Command:
    return _applied(
        command,
        click.option(
            "--row",
            "rows",
            type=click.IntRange(min=0),
            metavar="N",
            multiple=True,
            help="The tree in this row, from 0. May be repeated.",
        ),
        click.option(
            "--id",
            "names",
            metavar="ID",
            multiple=True,
            help="The tree with this id. May be repeated.",
        ),
    )


def costs_option(command: Command) -> Command:
    return click.option(
        "--costs",
        default="unit",
        metavar="unit|text|rnadistance|shapiro|FILE.toml",
        help="By default, unit.",
    )(command)


def cluster_options(command: Command) -> Command:
    """Hands the command one argument, `cluster: ClusterChoice`."""
    return _applied(
        _gathering(command, "cluster", ClusterChoice, ("scheduler", "workers", "threads")),
        click.option(
            "--scheduler",
            metavar="ADDRESS",
            help="Join this Dask cluster. By default DASK_SCHEDULER_ADDRESS, or else a local one.",
        ),
        count_option("--workers", metavar="N", help="Processes of the local cluster."),
        count_option("--threads", metavar="N", help="Threads of each such process."),
    )
