"""A source that has lost its points must not take the stored ones with it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

from silvadb.etl.points.delivery.files import Delivered
from silvadb.etl.points.options import LoadOptions
from silvadb.etl.points.outcome import some_of
from silvadb.etl.points.readers.pipeline import named_sources
from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase

EARLIER = """SELECT sha256, (options->'inputs')::text AS inputs FROM silva.files
             WHERE file_id = ANY ($1::int[])"""


def refuse_loss(
    db: WireDatabase,
    outdated: Sequence[int],
    file: Delivered,
    options: LoadOptions,
    inputs: Mapping[str, bool] | None,
) -> None:
    """Before a file replaces its earlier version.

    `inputs` is None if it gave no points. Else it has each source that its pipeline names, and
    whether that holds any.
    """
    hint = (
        "The points loaded earlier stay. Restore the source, "
        f"or remove them with `silva drop --file {file.name}`."
    )
    for earlier in db.rows(EARLIER, list(outdated)) if outdated else ():
        if inputs is None:
            is_cut_anew = options.area and not options.pipeline and earlier["sha256"] == file.sha256
            if not is_cut_anew:
                raise DataError("it now gives no points", hint)
        elif inputs and options.pipeline:
            patterns = named_sources(options.pipeline)
            lost = [
                name
                for name in (json.loads(earlier["inputs"]) if earlier["inputs"] else inputs)
                if not inputs.get(name)
                and (name in inputs or any(fnmatchcase(name, pattern) for pattern in patterns))
            ]
            if lost:
                raise DataError(f"{some_of(lost)}: it is now missing or empty", hint)
