"""Runs the manual's examples. CONTRIBUTING.md says how to write one."""

import shutil
from contextlib import contextmanager

import pytest
import typer

from silvadb.cli.main import app
from support.manual import PAGES, ROOT, SILVA, blocks_of
from support.manual_files import write_examples
from support.server import new_database

TUTORIAL = ROOT / "docs/tutorial.md"


def name_of(page):
    return page.name


def run_sql(db, block, _):
    cursor = db.connection.execute(block.code.encode())
    while True:
        assert cursor.description is None or cursor.rowcount > 0, f"no rows from:\n{block.code}"
        if not cursor.nextset():
            break


def run_sh(_, block, __):
    """In this process, which spares each command its imports."""
    for command in block.commands():
        assert not app(command[1:], prog_name="silva", standalone_mode=False), command


def run_python(_, block, names):
    exec(block.code, names)


@contextmanager
def following(page, cluster, template, folder):
    """Runs the page in order, in a new database that it then gives. Its exports are removed."""
    given, names = {*folder.iterdir(), folder / "silva-out"}, {"__name__": "__main__"}
    with new_database(cluster, template) as db, pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("SILVA_DSN", db.dsn)
        patch.setenv("SILVA_HOME", str(folder / "home"))
        try:
            for block in blocks_of(page.read_text()):
                if block.is_run:
                    {"sql": run_sql, "sh": run_sh, "python": run_python}[block.language](
                        db, block, names
                    )
        finally:
            for path in set(folder.iterdir()) - given:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        patch.undo()
        yield db


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_examples(path := tmp_path_factory.mktemp("examples"))
    return path


@pytest.fixture(scope="module")
def after_tutorial(cluster, demo, folder):
    """The name of a database with the demo, and the tutorial's survey north."""
    with following(TUTORIAL, cluster, demo.database, folder) as db:
        assert (
            db.value("SELECT count(volume_m3_ha_se) FROM silva_bi.stands WHERE survey = 'north'")
            == 8
        )
        name = db.connection.info.dbname
        db.close()
        yield name


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p != TUTORIAL and any(b.is_run for b in blocks_of(p.read_text()))],
    ids=name_of,
)
def test_the_examples_of_each_page_run(cluster, after_tutorial, folder, page):
    with following(page, cluster, after_tutorial, folder):
        pass


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_block_is_run_or_says_why_not(page):
    faults = {block.code: block.fault(page.name) for block in blocks_of(page.read_text())}
    assert {code: fault for code, fault in faults.items() if fault} == {}, "see CONTRIBUTING.md"


@pytest.mark.parametrize(
    ("text", "is_fault"),
    [
        ("```\nls\n```", True),
        ("```bash\nls\n```", True),
        ("```sh\nls\n```", True),
        ("```sh\nsilva db up --listen\n```", True),
        ("1. Then:\n\n    ```text\n    CALL silva.refresh();\n    ```", True),
        ("<!-- not run: slow -->\n```sh\nls\n```", True),
        ("<!-- run by: tests/conftest.py -->\n```sh\nls\n```", True),
        ("<!-- not run: it needs a second machine -->\n```sh\nls\n```", False),
        ("```text\nplot_id,x,y\n```", False),
    ],
)
def test_a_block_that_nothing_vouches_for_is_found(text, is_fault):
    (block,) = blocks_of(text)
    assert (bool(block.fault("page.md")), block.is_run) == (is_fault, False)


def test_commands_that_are_not_run_still_name_real_options():
    root, checked = typer.main.get_command(app), 0
    for page in PAGES:
        for block in blocks_of(page.read_text()):
            for words in block.commands() if block.language == "sh" and block.mark else []:
                command, rest = root, []
                if start := next((i + 1 for i, word in enumerate(words) if word in SILVA), 0):
                    rest, checked = words[start:], checked + 1
                while rest and hasattr(command, "commands"):
                    command, rest = command.commands[rest[0]], rest[1:]
                known = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
                assert {word for word in rest if word.startswith("--")} <= known, (page.name, words)
    assert checked >= 5
