"""Where the values of a map come from: a plot model, or the trees themselves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pkgutil import resolve_name

from silvadb.analytics.arrays import Array, Floats, Ints, Mask
from silvadb.analytics.estimates.stands import Estimator
from silvadb.analytics.grid import Grid
from silvadb.analytics.methods import require_one_of
from silvadb.schema.database import Database
from silvadb.sql.estimates.gaps import Gaps
from silvadb.sql.estimates.note_codes import Note
from silvadb.sql.runs.runs import Run

# By the run's parameter `source`: the class under silvadb.sql.
SOURCES = {
    "model": "estimates.model_source:ModelSource",
    "tree_counts": "estimates.tree_counts:CountedTrees",
    "tree_biomass": "tree_models.biomass_map:TreeBiomass",
}


@dataclass(frozen=True)
class MapPlan:
    """`model` is the run of the model that is then in use, if there is one.

    `estimator` is for a source without an `Estimator`, whose `note` must say why it has no error.
    `basis` and the buffers are those of a `Renewal` of its cells.
    """

    cell_m: float
    model: Run | None = None
    estimator: str | None = None
    note: Note | None = None
    basis: object = None
    buffer_m: float = 0
    places_buffer_m: float = 0


@dataclass(frozen=True)
class CellValues:
    """Cells of the global grid, each with a coverage over 0 and a value for its covered part.

    A source with an `Estimator` gives the rest too: see `estimates.parts.Pieces`.
    """

    column: Ints
    row: Ints
    coverage: Floats
    value: Floats
    lower: Floats | None = None
    upper: Floats | None = None
    extrapolated: Mask | None = None
    sd: Floats | None = None
    loadings: Floats | None = None
    novelty: Floats | None = None
    weight: Floats | None = None
    gap: Floats | None = None

    def take(self, which: Array) -> CellValues:
        return replace(self, **{name: v[which] for name, v in vars(self).items() if v is not None})


class Source(ABC):
    @abstractmethod
    def plan(self, db: Database, run: Run) -> MapPlan:
        """Checks the parameters, and calls `run.depends_on` for what the cells are made from."""

    def prepare(self, db: Database, run: Run, plan: MapPlan) -> list[Note]:
        """Computes what the cells are read from, and gives the map's notes.

        It comes after every refusal, since it is slow.
        """
        return [plan.note] if plan.note else []

    @abstractmethod
    def cells(self, db: Database, run: Run, grid: Grid) -> CellValues:
        """Those of one tile. They must not depend on where the tile ends."""

    def borders(self, db: Database, run: Run, grid: Grid) -> tuple[Array, CellValues] | None:
        """The parts of cells that it has measured on one stand's side, and the stand of each."""
        return None

    def estimator(self, db: Database, run: Run, stands: Mapping[str, int]) -> Estimator | None:
        """What standard errors are made from. `stands` are the numbers for its plots' stands."""
        return None

    def gap_notes(self, db: Database, run: Run, gaps: Gaps) -> list[Note]:
        """Which covariates those cells lack."""
        return []

    def stand_total(self, db: Database, run: Run, stand: str | None) -> float | None:
        """A stand's exact total, if the source knows better than the sum of its cells' shares.

        `stand` is its `geom::text` in the survey's CRS, or None for the whole survey.
        """
        return None


def source_of(run: Run) -> Source:
    require_one_of("source", run.parameters["source"], SOURCES)
    return resolve_name(f"silvadb.sql.{SOURCES[run.parameters['source']]}")()
