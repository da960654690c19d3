"""Puts the commands together, and turns users' mistakes into messages."""

from __future__ import annotations

import copy
import gc
import os
import sys
from typing import Annotated

import typer

from silvadb import __version__
from silvadb.cli import classes, db, export, imports, inventory, load, query, serve
from silvadb.cli.console import explained_error, say, show_notes
from silvadb.cli.help import group_options

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(inventory.commands)
app.add_typer(load.commands)
app.add_typer(classes.commands)
app.add_typer(query.commands)
app.add_typer(export.commands)
app.add_typer(serve.commands)
app.add_typer(imports.commands, name="import")
app.add_typer(db.commands, name="db")
group_options(app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"silvadb {__version__}")
        raise typer.Exit


@app.callback()
def silva(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the release.")
    ] = False,
) -> None:
    """Forest inventory from LiDAR, inside PostgreSQL."""


def _with_only(name: str | None) -> typer.Typer:
    """Typer builds every command's options before it runs one, so it is given just that one's group."""
    for group in app.registered_groups:
        commands = group.typer_instance.registered_commands if group.typer_instance else []
        names = [each.name or getattr(each.callback, "__name__", "") for each in commands]
        if name in ([group.name] if isinstance(group.name, str) else names):
            narrowed = copy.copy(app)
            narrowed.registered_groups = [group]
            return narrowed
    return app


def main() -> None:
    # Imports make many objects and few cycles, and work is shared out by process, not by thread.
    gc.set_threshold(100_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    show_notes()
    try:
        _with_only(sys.argv[1] if sys.argv[1:] else None)(prog_name="silva")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except Exception as error:
        message, hint = explained_error(error)
        say(f"error: {message}" + (f"\n{hint}" if hint else ""))
        sys.exit(1)
    finally:
        gc.freeze()  # Spares the exit a search of every library's objects.
