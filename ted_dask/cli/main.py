"""`ted-dask`: finds the command, and turns its errors into a message and an exit code."""

import atexit
import contextlib
import gc
import os
import signal
import sys
from collections.abc import Iterator
from importlib import import_module

import click

from ted_dask import __version__
from ted_dask.model.errors import InputError, RunError

# Each is the `command` of the module of its name.
COMMANDS = (
    "pairs",
    "groups",
    "nearest",
    "distance",
    "diff",
    "ingest",
    "show",
    "export",
    "status",
    "teds",
    "compile",
)
HELP_OPTIONS = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


class _Failure(click.ClickException):
    def __init__(self, message: object, exit_code: int) -> None:
        from ted_dask.model.wording import visible

        super().__init__("\n".join(map(visible, str(message).split("\n"))))
        self.exit_code = exit_code  # type: ignore[misc]


@contextlib.contextmanager
def errors_reported() -> Iterator[None]:
    """Exit with 2 on bad input and 1 on any other failure. Only a bug shows a traceback."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
        sys.stdout.flush()
    except InputError as error:
        raise _Failure(error, 2) from None
    except BrokenPipeError:
        # The reader has all it wants. Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(1) from None
    except (OSError, RunError) as error:
        raise _Failure(error, 1) from None
    except MemoryError:
        raise _Failure("out of memory", 1) from None
    except KeyboardInterrupt:
        atexit.register(_leave_at_once)
        raise _Failure("interrupted; the same command again resumes stored work", 1) from None
    finally:
        signal.signal(signal.SIGTERM, before)


def _leave_at_once() -> None:
    """Python would take its libraries apart under a thread that is still in a kernel."""
    from ted_dask.engines.interrupts import has_work_left_behind

    if has_work_left_behind():
        sys.stderr.flush()
        os._exit(1)


def _explain(context: click.Context, _: click.Parameter, verbose: bool) -> None:
    if verbose:
        context.with_resource(explaining())


VERBOSE = click.Option(
    ["-v", "--verbose"],
    is_flag=True,
    expose_value=False,
    callback=_explain,
    help="Say which engine or index is chosen, and from what estimates.",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"ted_dask.cli.{cmd_name}").command
        if VERBOSE not in command.params:
            command.params.append(VERBOSE)
        return command

    def invoke(self, ctx: click.Context) -> None:
        with errors_reported():
            super().invoke(ctx)


@click.group(cls=_Commands, params=[VERBOSE], context_settings=HELP_OPTIONS)
@click.version_option(__version__, prog_name="ted-dask")
def main() -> None:
    """Exact tree edit distance, for one pair or a whole corpus."""
    # Loading Numba makes a million lasting objects. Looking for garbage among them, as they come
    # and again at exit, would take a third of a short command's time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # unused, but its threads spin on import


@contextlib.contextmanager
def explaining() -> Iterator[None]:
    import logging  # which would slow `--help` by a tenth

    class ToStderr(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            # The stream is looked up now, as a progress bar replaces it.
            print(record.getMessage(), file=sys.stderr, flush=True)

    log = logging.getLogger("ted_dask")
    with contextlib.ExitStack() as stack:
        if log.level != logging.INFO:  # the flag may stand before the command and after it
            log.addHandler(handler := ToStderr())
            log.setLevel(logging.INFO)
            stack.callback(log.removeHandler, handler)
            stack.callback(log.setLevel, logging.NOTSET)
        yield
