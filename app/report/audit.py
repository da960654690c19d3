"""The load audit: the verdict on the survey's points, and what each file's load said."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from pathlib import PurePath

from silvadb.etl.field.remarks import counted
from silvadb.report.subject import Subject
from silvadb.report.tables import Section
from silvadb.report.words import sentence, without_folders
from silvadb.schema.database import Row

# The warnings of single files come with their remarks.
FINDINGS = """SELECT is_warning, message FROM silva_bi.audit
              WHERE survey = $1::text AND kind <> 'file' ORDER BY finding"""
FILES = "SELECT file, status, message FROM silva_bi.loads WHERE survey = $1::text ORDER BY file"


def audit_section(subject: Subject) -> Section:
    files = subject.rows(FILES)
    notes = [(row["is_warning"], sentence(row["message"])) for row in subject.rows(FINDINGS)]
    notes += _of_files(files)
    return {
        "statuses": Counter(row["status"] for row in files),
        "warnings": sum(is_warning for is_warning, _ in notes),
        "notes": notes,
    }


def _of_files(files: list[Row]) -> list[tuple[bool, str]]:
    """Remarks that differ only in their numbers are given once."""
    alike = defaultdict(list)
    for row in files:
        for line in (row["message"] or "").splitlines():
            if line.startswith("dropped: "):
                continue
            warns = line.startswith("warning: ") or row["status"] in ("failed", "waiting")
            text = without_folders(line.removeprefix("warning: "))
            alike[warns, re.sub(r"\d[\d,.]*", "", text)].append((PurePath(row["file"]).name, text))
    notes = []
    for (warns, _), ((name, text), *others) in alike.items():
        more = f" Likewise {counted(len(others), 'other file')}." * bool(others)
        notes.append((warns, f"{name}: {text.rstrip('.')}.{more}"))
    return notes
