"""The notes of estimates, each told once however many stands and targets share it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from silvadb.report.words import in_order, listed, natural, sentence, title_of
from silvadb.schema.database import Row
from silvadb.sql.estimates.note_codes import Note, notes_in

# With more stands than this, a note leaves out each one's own percentage.
FEW_STANDS = 12
# These are worked out from other targets, and would only repeat their notes.
DERIVED = ("qmd_cm", "carbon_mg_ha", "co2e_mg_ha", "roots_mg_ha")


class Footnotes:
    """Those of every stand are `common`, and need no number."""

    def __init__(self, stands: Mapping[str, Mapping[str, Row]]) -> None:
        self._told = {
            name: sentences(stands[name], len(stands) <= FEW_STANDS)
            for name in sorted(stands, key=natural)
        }
        every = dict.fromkeys(text for told in self._told.values() for text in told)
        self.common = [text for text in every if all(text in t for t in self._told.values())]
        own = (text for text in every if text not in self.common)
        self.numbers = {text: at for at, text in enumerate(own, 1)}

    def marks(self, name: str) -> str:
        numbers = sorted(self.numbers[text] for text in self._told[name] if text in self.numbers)
        return ", ".join(map(str, numbers))


class _InWords(str):
    """Takes the place of a share in a note's wording."""

    def __format__(self, _: str) -> str:
        return str(self)


def sentences(stand: Mapping[str, Row], with_shares: bool = True) -> list[str]:
    """Worst first. Each names its targets, unless it is of all."""
    alike: dict[tuple[int, str], dict[str, Note]] = defaultdict(dict)
    for target in sorted(in_order(stand), key=DERIVED.__contains__):
        # A stand's area already shows its coverage.
        for note in (each for each in notes_in(stand[target]) if each.code != "partly_covered"):
            key = note.rank, note.fields.get("name", "") if "share" in note.fields else note.text
            if target not in DERIVED or key not in alike:
                alike[key][title_of(target)] = note
    told, mapped = [], sum(target not in DERIVED for target in stand)
    for _, notes in sorted(alike.items(), key=lambda each: each[0][0]):
        note, *_ = notes.values()
        if "share" in note.fields:
            shares = {round(100 * each.fields["share"]) for each in notes.values()}
            words = f"{'up to ' * (len(shares) > 1)}{max(shares)}%" if with_shares else "part"
            note = Note.of(note.code, **{**note.fields, "share": _InWords(words)})
        told.append(sentence(f"{listed([*notes])}: " * (len(notes) != mapped) + note.text))
    return told
