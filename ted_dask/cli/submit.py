"""`dask-submit`: runs a script with a Dask cluster at hand."""

import os
import re
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

import click

from ted_dask.cli.flags import cluster_options
from ted_dask.cli.main import HELP_OPTIONS, VERBOSE, errors_reported
from ted_dask.runtime.cluster import ClusterChoice, address_of, open_client

_ADDRESS = re.compile(r"\w+://.+|[\w.-]+:\d+|\[[\da-fA-F:]+\]:\d+")


class _Submit(click.Command):
    """Wrong options are reported as `ted-dask` reports them. The script's own errors are too."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with errors_reported():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> None:
        with errors_reported():
            super().invoke(ctx)


@click.command(
    cls=_Submit,
    params=[VERBOSE],
    context_settings={**HELP_OPTIONS, "allow_interspersed_args": False},
)
@click.argument("words", metavar="[ADDRESS] SCRIPT [ARGS]...", nargs=-1, required=True)
@cluster_options
def main(words: tuple[str, ...], cluster: ClusterChoice) -> None:
    """Run a Python script against a Dask cluster, and exit with its exit code.

    The cluster is the one at ADDRESS or DASK_SCHEDULER_ADDRESS, or else a local one. The script
    runs here, with that cluster as Dask's default; ARGS go to the script.
    """
    arguments = list(words)
    if _ADDRESS.fullmatch(arguments[0]) and not os.path.isfile(arguments[0]):
        if cluster.scheduler:
            raise click.UsageError("give ADDRESS or --scheduler, not both")
        cluster = ClusterChoice(arguments.pop(0), cluster.workers, cluster.threads)
    if not arguments or not os.path.isfile(arguments[0]):
        raise click.UsageError(
            f"no such script: {arguments[0]}" if arguments else "no SCRIPT given"
        )

    import dask.config

    with open_client(cluster, default=True) as client:
        address = address_of(client)
        os.environ["DASK_SCHEDULER_ADDRESS"] = address
        dask.config.set({"scheduler-address": address})
        sys.argv = arguments
        sys.path.insert(0, os.path.dirname(os.path.abspath(arguments[0])))
        _run_as_main(arguments[0])


def _run_as_main(path: str) -> None:
    """As `python SCRIPT` does, but a worker that restarts meanwhile does not run it again."""
    with open(path, "rb") as file:
        code = compile(file.read(), path, "exec")
    script = ModuleType("__main__")
    script.__file__, script.__spec__ = path, ModuleSpec("__main__", None)
    sys.modules["__main__"] = script
    exec(code, vars(script))
