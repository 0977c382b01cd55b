"""`ted-dask compile`: fill the kernel cache ahead of time."""

import click

from ted_dask.jit.levels import LEVELS


@click.command("compile", short_help="Compile the kernels now, so that no later run waits.")
@click.option(
    "--cpu",
    "cpus",
    multiple=True,
    metavar="LEVEL",
    help=f"native (the default), all, or any of {', '.join(LEVELS)}. Can be repeated.",
)
@click.option(
    "--bundle",
    is_flag=True,
    help="Store them in the installed package, where every user and container finds them.",
)
def command(cpus: tuple[str, ...], bundle: bool) -> None:
    """Compile the kernels on every core, for this CPU or for levels of CPUs.

    A machine with no kernels of its own takes those of its level.
    """
    from ted_dask.cli.compiling import chosen_cpus, compile_for

    chosen = chosen_cpus(cpus)
    click.echo(f"compiling kernels for {', '.join(chosen)}", err=True)
    folder = compile_for(chosen, bundle, lambda line: click.echo(line, err=True))
    click.echo(f"the kernels are in {folder}", err=True)
