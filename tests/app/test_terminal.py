import json
import logging
import re

import pytest
import typer
from typer.testing import CliRunner

from silvadb.cli import console, output
from silvadb.cli.help import GROUP_OF
from silvadb.cli.main import app
from silvadb.schema.database import Gravity
from silvadb.schema.errors import DataError


def commands(group, path=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            yield (*path, name), command


def test_help_lists_every_option_once_and_no_python_type():
    known = set()
    for path, command in commands(typer.main.get_command(app)):
        text = CliRunner().invoke(app, [*path, "--help"]).output
        assert not re.search(r"<(list|str|path|int|float)\b", text), path
        names = [each.opts[0] for each in command.params if each.opts[0].startswith("--")]
        assert sorted(re.findall(r"^  (--[\w-]+)", text, re.MULTILINE)) == sorted(names)
        groups = text.split("\n\n")
        assert max(group.count("\n  --") for group in groups) < 16, path
        known.update(names)
    assert set(GROUP_OF) <= known


def test_doubts_come_last_and_worst_first_also_when_the_job_fails(db, monkeypatch, capsys):
    notes = console.Notes()
    monkeypatch.setattr(output, "NOTES", notes)
    monkeypatch.setattr(logging.getLogger("silvadb"), "handlers", [notes])

    def job():
        db.warn("slight", Gravity.MINOR)
        db.rows("DO $$ BEGIN RAISE WARNING 'usual'; END $$")
        db.rows("DO $$ BEGIN RAISE WARNING 'grave' USING ERRCODE = '01V01'; END $$")
        db.warn("trying again", Gravity.PASSING)
        db.warn("usual")
        db.rows("DO $$ BEGIN RAISE WARNING 'skipping vacuum' USING ERRCODE = '55P03'; END $$")
        console.say("progress")
        raise DataError("it stopped", "Mend it.")

    with pytest.raises(DataError), output.summary_of("inventory", "s", output.Account.json):
        job()
    told = capsys.readouterr()
    assert told.err.splitlines() == [
        *("warning: trying again", "progress", "", "3 doubts, worst first:"),
        *("warning: grave", "warning: usual", "warning: slight"),
    ]
    assert json.loads(told.out)["warnings"] == ["grave", "usual", "slight", "trying again"]
