"""A user's PDAL pipeline: readers and filters that run ahead of the loader."""

from __future__ import annotations

import glob
import json
import os
from pathlib import Path
from typing import Any

from silvadb.schema.errors import DataError

Stage = dict[str, Any]

FORM = 'Give a list of readers and filters, such as [{"type": "filters.smrf"}].'


def stages_of(pipeline: str) -> list[Stage]:
    try:
        parsed = json.loads(pipeline)
    except (ValueError, RecursionError) as error:
        raise DataError(f"the pipeline is not JSON: {error}", FORM) from None
    listed = parsed.get("pipeline") if isinstance(parsed, dict) else parsed
    if not isinstance(listed, list) or not all(isinstance(s, dict | str) for s in listed):
        raise DataError("the pipeline is not a list of stages", FORM)
    stages = [{"filename": stage} if isinstance(stage, str) else stage for stage in listed]
    # PDAL takes a bare file name in the last place for a writer, and would overwrite that file.
    ends_in_a_file = len(stages) > 1 and "type" not in stages[-1]
    if ends_in_a_file or any(_kind(stage) == "writers" for stage in stages):
        raise DataError("the pipeline has a writer", "Remove it: the loader is the writer.")
    return stages


def named_sources(pipeline: str) -> list[str]:
    """The files, patterns or addresses that its readers name."""
    return [source for stage in stages_of(pipeline) if (source := source_of(stage))]


def local_sources(pipeline: str) -> list[Path]:
    """The files that those stand for now."""
    names = (name for source in named_sources(pipeline) for name in _matches(source))
    return [path for path in map(Path, names) if os.path.isfile(path)]  # noqa: PTH113


def stages_for(pipeline: str, path: Path) -> list[Stage]:
    """With a reader for each file, and each stage's `tag` and `inputs` spelt out as PDAL means them.

    The file goes to the pipeline's reader, unless its readers name their own sources.
    """
    stages = stages_of(pipeline)
    if not named_sources(pipeline):
        reader = stages.pop(0) if stages and is_reader(stages[0]) else {}
        stages.insert(0, reader | {"filename": str(path)})
    linked: list[Stage] = []
    by_tag: dict[str, list[str]] = {}
    unread: list[str] = []
    for stage in stages:
        if is_reader(stage):
            source = source_of(stage)
            parts = [with_source(stage, name) for name in _matches(source)] if source else [stage]
        else:
            parts, unread = [stage | {"inputs": _inputs(stage, by_tag) or unread}], []
        tags = [f"stage{len(linked) + number}" for number in range(len(parts))]
        linked += [part | {"tag": tag} for part, tag in zip(parts, tags, strict=True)]
        by_tag[str(stage.get("tag"))], unread = tags, unread + tags
    return [*linked, {"type": "filters.decimation", "step": 1, "tag": "last", "inputs": unread}]


def source_of(stage: Stage) -> str:
    """What a reader reads. Its `filename` may be an object, with a path and HTTP headers."""
    given = stage.get("filename") if is_reader(stage) else None
    return str((given.get("path") if isinstance(given, dict) else given) or "")


def with_source(reader: Stage, name: str) -> Stage:
    given = reader["filename"]
    return reader | {"filename": given | {"path": name} if isinstance(given, dict) else name}


def is_reader(stage: Stage) -> bool:
    return _kind(stage) == "readers"


def _matches(source: str) -> list[str]:
    """The name itself if a file has it, or if it matches none."""
    if "://" in source or os.path.lexists(source):
        return [source]
    return sorted(glob.glob(source)) or [source]  # noqa: PTH207


def _inputs(stage: Stage, by_tag: dict[str, list[str]]) -> list[str]:
    given = stage.get("inputs") or []
    names = list(map(str, given if isinstance(given, list) else [given]))
    if unknown := [name for name in names if name not in by_tag]:
        raise DataError(
            f"the pipeline has no earlier stage tagged {unknown[0]!r}", "Check `inputs`."
        )
    return [tag for name in names for tag in by_tag[name]]


def _kind(stage: Stage) -> str:
    return str(stage.get("type", "readers")).partition(".")[0]
