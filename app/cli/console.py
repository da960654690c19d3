"""Progress and notes, on stderr: bars on a terminal, plain lines otherwise."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from silvadb.analytics.errors import InputError
from silvadb.schema.database import Gravity
from silvadb.schema.errors import DataError

PLAIN_LINE_EVERY_S = 10


class Notes(logging.Handler):
    """Prints each note once, however many tiles raise it."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()
        self._warnings: dict[str, Gravity] = {}
        self._is_gathering = False

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno >= logging.WARNING:
            gravity = self._warnings.setdefault(text, getattr(record, "gravity", Gravity.USUAL))
            if self._is_gathering and gravity is not Gravity.PASSING:
                return
            text = f"warning: {text}"
        self._tell(text)

    def _tell(self, text: str) -> None:
        if text not in self._seen:
            self._seen.add(text)
            say(text)

    @property
    def warnings(self) -> list[str]:
        """Worst first, and otherwise as they came."""
        return sorted(self._warnings, key=lambda text: list(Gravity).index(self._warnings[text]))

    @contextmanager
    def gathered(self) -> Iterator[None]:
        """Holds a job's warnings back until it ends, however it does."""
        self._is_gathering = True
        try:
            yield
        finally:
            self._is_gathering = False
            with suppress(OSError):
                sys.stdout.flush()
            held = [
                line for text in self.warnings if (line := f"warning: {text}") not in self._seen
            ]
            if len(held) > 1:
                say(f"\n{len(held)} doubts, worst first:")
            for line in held:
                self._tell(line)


NOTES = Notes()


def printable(text: str) -> str:
    """Names come from files and users: a control character in one must not drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def explained_error(error: Exception) -> tuple[str, str | None]:
    """Its message and its hint. One that no user could have caused is raised again."""
    import psycopg

    from silvadb.schema.wire import explained

    if isinstance(error, InputError | DataError):
        return str(error), error.hint
    if isinstance(error, psycopg.errors.ExternalRoutineException):
        return str(error), "This is a fault in silvadb. Please report it with the lines above."
    if isinstance(error, psycopg.Error):
        return explained(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}", None
    raise error


def exit_if_refused(refusals: Sequence[DataError]) -> None:
    for refusal in refusals:
        say(f"error: {refusal}\n{refusal.hint}")
    if refusals:
        sys.exit(1)


def show_notes() -> None:
    log = logging.getLogger("silvadb")
    log.handlers, log.propagate = [NOTES], False
    log.setLevel(logging.INFO)


@contextmanager
def step(title: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with the work done and the work in all."""
    start = time.monotonic()
    with (_bar if sys.stderr.isatty() else _lines)(title) as report:
        yield report
    say(f"{title}: done in {time.monotonic() - start:.1f} s")


@contextmanager
def _bar(title: str) -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(file=sys.stderr)
    with Progress(console=console, transient=True, redirect_stdout=False) as bars:
        task = bars.add_task(escape(title), total=None)
        yield lambda done, total: bars.update(task, completed=done, total=total)


@contextmanager
def _lines(title: str) -> Iterator[Callable[[int, int], None]]:
    last = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last >= PLAIN_LINE_EVERY_S:
            last = time.monotonic()
            say(f"{title}: {done / max(total, 1):.0%}")

    yield report
