"""Thin commands over the public API. Each imports what it needs, so that starting is quick."""

import os
import sys
import warnings

import typer

from evorc.cli import capacities, cluster, inspecting, lab, results, searching, status
from evorc.errors import AllFailed, Diverged, InputError, Stopped, advising_the_shell
from evorc.imports import spare_the_collector
from evorc.systems import BLAS_THREADS
from evorc.version import __version__

BAD_INPUT, TRY_AGAIN = 2, 75

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (searching, status, lab, cluster, inspecting, capacities, results):
    app.add_typer(module.commands)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"evorc {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context, version: bool = typer.Option(False, "--version", callback=_show_version)
) -> None:
    """Evolve reservoir computers. STUDY is a file or a bundled name, and DIR a run directory."""
    context.with_resource(advising_the_shell())


def main() -> None:
    spare_the_collector()
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
    # One thread, as in the workers, so that a result is the same from every command.
    for name in BLAS_THREADS:
        os.environ.setdefault(name, "1")
    sys.stdout.reconfigure(encoding="utf-8", errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="evorc")
    except AllFailed as error:
        _leave(str(error), 1)
    except InputError as error:
        _leave(str(error), BAD_INPUT)
    except Stopped as stop:
        _leave(str(stop), 128 + stop.signal if stop.signal else TRY_AGAIN)
    except Diverged as error:
        _leave(f"The reservoir diverged. {error}", 1)
    except OSError as error:
        if error.filename is None:
            raise
        _leave(f"{error.filename}: {error.strerror}. Check the path and the free space.", BAD_INPUT)


def _leave(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    sys.exit(status)
