"""silva serve."""

from __future__ import annotations

import logging
import os
import socket
import sys
from contextlib import closing, suppress
from typing import Annotated

import typer

from silvadb.cli.console import say
from silvadb.schema.errors import DataError

commands = typer.Typer()
# A browser opens six connections to one site.
THREADS = 6


@commands.command()
def serve(
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="With 0, any free port.")
    ] = 8150,
    browser: Annotated[
        bool, typer.Option(help="Open the page, if this is a terminal on a desktop.")
    ] = True,
) -> None:
    """Show a read-only map of the surveys, on this machine only."""
    import webbrowser

    import waitress

    from silvadb.map.figures import survey_names
    from silvadb.map.sessions import Sessions, map_dsn
    from silvadb.map.web import create_app

    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise DataError(
            f"cannot listen on port {port}: {os.strerror(error.errno or 0)}",
            "Choose another with --port, or any free one with --port 0.",
        ) from None
    with listener, closing(Sessions(map_dsn())) as sessions:
        with sessions.reading() as db:
            if not survey_names(db):
                say("there is no survey to show yet: run `silva demo` or `silva inventory`")
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        server = waitress.create_server(create_app(sessions), sockets=[listener], threads=THREADS)
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        print(address, flush=True)
        say("the map is at that address until you press Ctrl-C")
        # Without a desktop, webbrowser would start a text browser in this terminal.
        has_desktop = sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY"} & {*os.environ}
        if browser and has_desktop and sys.stdout.isatty():
            webbrowser.open(address)
        with suppress(KeyboardInterrupt):
            server.run()
