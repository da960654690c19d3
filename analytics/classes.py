"""The class rule: which classes of a survey are ground, vegetation, built and noise."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache

import numpy as np

from silvadb.analytics.arrays import Array, Bytes, Mask
from silvadb.analytics.cloud import GROUND, HIGH_NOISE, LOW_NOISE, WATER, Cloud

UNCLASSIFIED, HIGH_VEGETATION, BUILDING, OVERLAP, WIRE = 1, 5, 6, 12, 14
AS_STORED = "as stored"
"""Asked for like a column, by a reader that picks classes itself and so wants no rule applied."""


class Role(IntEnum):
    unclassified = 0
    """Vegetation, but for the roofs, wires and rock that a load finds in it."""
    ground = 1
    vegetation = 2
    built = 3
    noise = 4


# The table of LAS 1.4 R15, with 8 and 12 as the earlier versions had them.
ASPRS = {
    0: ("never classified", Role.unclassified),
    1: ("unclassified", Role.unclassified),
    2: ("ground", Role.ground),
    3: ("low vegetation", Role.vegetation),
    4: ("medium vegetation", Role.vegetation),
    5: ("high vegetation", Role.vegetation),
    6: ("building", Role.built),
    7: ("low noise", Role.noise),
    8: ("model key point", Role.ground),
    9: ("water", Role.ground),
    10: ("rail", Role.built),
    11: ("road surface", Role.built),
    12: ("overlap", Role.unclassified),
    13: ("guard wire", Role.built),
    14: ("conductor", Role.built),
    15: ("transmission tower", Role.built),
    16: ("wire connector", Role.built),
    17: ("bridge deck", Role.built),
    18: ("high noise", Role.noise),
    19: ("overhead structure", Role.built),
    20: ("ignored ground", Role.unclassified),
    21: ("snow", Role.unclassified),
    22: ("temporal exclusion", Role.unclassified),
}
# A load gives these to what it finds, so they keep their role. Points that came with one of them,
# and that the rule takes for something else, are stored under the standard class of that role.
OUR_MARKS = (GROUND, LOW_NOISE, HIGH_NOISE)
STANDARD = {
    Role.unclassified: UNCLASSIFIED,
    Role.ground: GROUND,
    Role.vegetation: HIGH_VEGETATION,
    Role.built: BUILDING,
    Role.noise: LOW_NOISE,
}


def default_role(code: int) -> Role:
    return ASPRS[code][1] if code in ASPRS else Role.unclassified


@dataclass(frozen=True)
class ClassRule:
    """`overrides` are the classes whose role is not the table's."""

    overrides: tuple[tuple[int, Role], ...] = ()

    @classmethod
    def of(cls, roles: Iterable[tuple[int, str]]) -> ClassRule:
        return _rule(tuple(sorted((code, Role[name]) for code, name in roles)))

    def role_of(self, code: int) -> Role:
        """Of a class as delivered."""
        return dict(self.overrides).get(code, default_role(code))

    @cached_property
    def roles(self) -> Bytes:
        """Of each class as stored."""
        roles = [default_role(c) if c in OUR_MARKS else self.role_of(c) for c in range(256)]
        return np.array(roles, np.uint8)

    @cached_property
    def _codes(self) -> Mapping[Role, list[int]]:
        return {role: np.flatnonzero(self.roles == role).tolist() for role in Role}

    def codes(self, role: Role) -> list[int]:
        return self._codes[role]

    def has(self, role: Role, classes: Array) -> Mask:
        """Which of the stored classes have the role. A few comparisons beat a look-up."""
        if not 0 < len(codes := self.codes(role)) <= 10:
            return (self.roles == role).take(classes)
        found = classes == codes[0]
        for code in codes[1:]:
            found |= classes == code
        return found

    def stored(self, delivered: Array) -> Array:
        """The classes that delivered points start with."""
        classes = delivered
        for code, role in self.overrides:
            if code in OUR_MARKS and role != default_role(code):
                classes = np.where(delivered == code, np.uint8(STANDARD[role]), classes)
        return classes

    @cached_property
    def _as_methods_see(self) -> Bytes:
        """Methods know the ground as classes 2 and 9."""
        classes = np.where(self.roles == Role.ground, GROUND, np.arange(256)).astype(np.uint8)
        classes[WATER] = WATER if self.roles[WATER] == Role.ground else UNCLASSIFIED
        return classes

    def stored_as(self, classes: Iterable[int]) -> list[int]:
        """The stored classes that methods see as those."""
        return np.flatnonzero(np.isin(self._as_methods_see, list(classes))).tolist()

    @cached_property
    def altered(self) -> Mask:
        """For each class, whether `applied` changes its points."""
        return (self._as_methods_see != np.arange(256)) | (self.roles == Role.built)

    def alters(self, classes: Array) -> bool:
        """Whether `applied` would change any point of these classes."""
        if not self.altered[: int(classes.max(initial=0)) + 1].any():
            return False
        return bool(self.altered.take(classes).any())

    def applied(self, cloud: Cloud) -> Cloud:
        """The points as every method sees them. They must have classes, and hold no noise.

        A roof is a place with no canopy, not a hole in the survey: where heights are read, its
        returns count as lying on the ground. A built return that its pulse went on from, as off
        a wire, is left out.
        """
        is_built = self.has(Role.built, cloud.classification)
        columns = {**cloud.columns, "classification": self._as_methods_see[cloud.classification]}
        if "height" not in columns or not is_built.any():
            return Cloud(columns)
        columns["height"] = np.where(is_built, 0.0, cloud.height)
        if "z" in columns:
            columns["z"] = np.where(is_built, (cloud.z - cloud.height).round(3), cloud.z)
        return Cloud(columns).take(~(is_built & cloud.goes_on))


# A rule's tables take longer to make than a plot takes to read.
_rule = lru_cache(maxsize=16)(ClassRule)
