"""What a search minimised."""

from collections.abc import Sequence
from dataclasses import dataclass

from ldasearch.disparity._comparisons import (
    Comparison,
    among,
    compare_groups,
    qualified,
)
from ldasearch.disparity._measures import Measure


@dataclass(frozen=True)
class AttributeRecord:
    """One protected attribute. Its groups are named without its own name."""

    name: str
    groups: tuple[str, ...]
    reference: str | None
    # All of its comparisons, none, or those of the groups listed.
    focus: bool | tuple[str, ...]
    columns: tuple[str, ...]
    # Whether those hold probabilities, and whether every probability is 0 or 1.
    probabilities: bool
    certain: bool

    def coded(self, names: Sequence[str]) -> tuple[dict[int, str], int | None]:
        """Return its groups that are in `names` by position, and its reference's."""
        own = {qualified(self.name, group): group for group in self.groups}
        found = {code: own[name] for code, name in enumerate(names) if name in own}
        is_reference = (code for code, name in found.items() if name == self.reference)
        return found, next(is_reference, None)


@dataclass(frozen=True)
class Objective:
    """What the search minimised.

    With attributes, a group is named as in ``"race: black"``.
    """

    # A built-in measure, or "custom" for the function that `function` names.
    measure: str
    function: str | None
    pos_label: str
    # The groups behind the loss, references included.
    groups: tuple[str, ...]
    reference_group: str | None
    # The groups under `min_group_size`, which are neither in the loss nor guarded.
    left_out: tuple[str, ...]
    min_group_size: int
    attributes: tuple[AttributeRecord, ...] = ()

    @property
    def estimated(self) -> bool:
        """Whether some groups are known only as probabilities."""
        return not all(attribute.certain for attribute in self.attributes)

    @property
    def comparisons(self) -> tuple[Comparison, ...]:
        """The comparisons of the attributes, in focus or not; none without any."""
        names = [
            qualified(a.name, group) for a in self.attributes for group in a.groups
        ]
        return self.compared(names) if self.attributes else ()

    @property
    def partitions(self) -> tuple[AttributeRecord, ...]:
        """The attributes or, if there are none, one with no name for all the groups."""
        groups, reference = self.groups + self.left_out, self.reference_group
        unnamed = AttributeRecord("", groups, reference, True, (), False, True)
        return self.attributes or (unnamed,)

    def declared(self, names: Sequence[str]) -> tuple[Comparison, ...]:
        """Return the comparisons among `names`, by position, however small a group."""
        comparisons: list[Comparison] = []
        for attribute in self.partitions:
            found, reference = attribute.coded(names)
            if reference is None and attribute.reference is not None:
                continue
            focus: bool | list[int] = attribute.focus is True
            if isinstance(attribute.focus, tuple):
                focus = [code for code in found if found[code] in attribute.focus]
            comparisons += compare_groups(attribute.name, found, reference, focus)
        return tuple(comparisons)

    def compared(self, names: Sequence[str]) -> tuple[Comparison, ...]:
        """Return those of `declared` that were measured."""
        codes = [code for code, name in enumerate(names) if name not in self.left_out]
        return among(self.declared(names), codes)

    def to_measure(self, names: Sequence[str] | None = None) -> Measure:
        """Return a built-in measure, coded by position in `names` or in `groups`."""
        comparisons = self.compared(self.groups if names is None else names)
        if not any(each.focus for each in comparisons):
            raise ValueError("the objective has no comparison in focus")
        return Measure(self.measure, comparisons)
