"""A scorer compares a method with field data. Sweeps and decimation studies take any scorer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Protocol

from silvadb.analytics.area import Area
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.methods import build_method
from silvadb.analytics.studies.decimation import Decimation
from silvadb.analytics.studies.scores import Scores
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey
from silvadb.sql.metrics.of_area import covered_part
from silvadb.sql.points.areas import footprint, resolve_area
from silvadb.sql.points.reading import read_cloud

# By the name of the SQL constructor: the module under silvadb.sql, and the class in it.
SCORERS = {
    "field_volumes": "volumes.field_volumes:FieldVolumes",
    "mapped_trees": "studies.mapped_trees:MappedTrees",
    "plot_counts": "studies.plot_counts:PlotCounts",
    "plot_cover": "cover.plot_cover:PlotCover",
}
ALL = "all"
# A score that a scorer may give: the share of its objects that have too few points for the method.
SPARSE_SHARE = "too_sparse_share"
# Against silva.max_points: a place is not cut in pieces, and a decimated copy comes on top.
WEIGHT, DECIMATED_WEIGHT = 3, 4


class Method(Protocol):
    @property
    def columns(self) -> tuple[str, ...]: ...

    @property
    def tile_buffer_m(self) -> float: ...


@dataclass(frozen=True)
class Place:
    """A plot, or any ground with field data. `covered` is its part that was surveyed, and
    `surveyed` is where the survey has data in and around it."""

    place_id: str | None
    area: Area
    covered: Area
    surveyed: Area
    reference: Any

    @classmethod
    def of(
        cls, db: Database, survey: Survey, place_id: str | None, geometry: str, reference: Any
    ) -> Place:
        area = resolve_area(db, survey, geometry)
        surveyed = Area(()) if area.is_empty else footprint(db, survey, area.box.grown(2))
        return cls(place_id, area, covered_part(db, survey, geometry), surveyed, reference)

    def cloud(
        self,
        db: Database,
        survey: Survey,
        methods: Sequence[Method],
        decimation: Decimation | None = None,
    ) -> Cloud:
        """Enough for each of the methods, and for the decimation."""
        columns = ["z", "height", *(name for method in methods for name in method.columns)]
        box, weight = self.area.box.grown(max(method.tile_buffer_m for method in methods)), WEIGHT
        if decimation:
            columns += decimation.columns
            box, weight = box.grown(decimation.margin_m), DECIMATED_WEIGHT
        return read_cloud(db, survey, box, columns, "smaller plots", weight=weight)


class Scorer(Protocol):
    @property
    def criterion(self) -> str:
        """The score that decides: an error, or else one from 0 to 1 that should be high."""

    @property
    def lower_is_better(self) -> bool: ...

    def method(self, value: object) -> Any:
        """The method that a constructor's value describes, with `columns` and `tile_buffer_m`."""

    def places(self, db: Database, survey: Survey, campaign: str) -> list[Place]: ...

    def observe(self, method: Any, place: Place, cloud: Cloud) -> Any: ...

    def scores(self, places: Sequence[Place], observed: Sequence[Any]) -> dict[str, Scores]:
        """For `ALL`, and for any other subsets of the places."""


def build_scorer(value: object) -> Scorer:
    known = {name: resolve_name(f"silvadb.sql.{path}") for name, path in SCORERS.items()}
    return build_method(value, known, "scoring accuracy")


def surveyed_places(db: Database, scorer: Scorer, survey: Survey, campaign: str) -> list[Place]:
    """Ground that was not scanned must not count as trees that were missed."""
    every = scorer.places(db, survey, campaign)
    places = [place for place in every if place.covered.area_m2 > 0.5 * place.area.area_m2]
    if not places:
        raise DataError(
            f"no plot of campaign {campaign} lies in survey {survey.name}",
            "Check the campaign, and the CRS of its coordinates.",
        )
    if len(places) < len(every):
        db.notice(
            f"{len(every) - len(places)} plots lie mostly outside the survey, and are left out"
        )
    return places


def observations(
    db: Database, scorer: Scorer, survey: Survey, places: Sequence[Place], methods: Sequence[Any]
) -> list[list[Any]]:
    """By method and then by place. Each place's points are read once."""
    observed: list[list[Any]] = [[] for _ in methods]
    for place in places:
        cloud = place.cloud(db, survey, methods)
        for method, own in zip(methods, observed, strict=True):
            db.check_interrupts()
            near = place.area.box.grown(method.tile_buffer_m).owns(cloud.x, cloud.y)
            own.append(scorer.observe(method, place, cloud.take(near)))
    return observed
