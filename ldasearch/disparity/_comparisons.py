"""Which groups are compared with which."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Comparison:
    """A group against its reference or, with none, the highest rate against the lowest.

    Attributes
    ----------
    name : str
        For a reader, such as ``"race: black vs white"``.
    attribute : str
        The name of the attribute; empty if the groups were given without one.
    groups : tuple of int
        The code of the group or, with no reference, those of all the groups.
    reference : int or None
        The code of the reference group.
    focus : bool
        Whether it is part of the loss.
    """

    name: str
    attribute: str
    groups: tuple[int, ...]
    reference: int | None
    focus: bool = True

    @property
    def members(self) -> tuple[int, ...]:
        """The codes of all the groups whose rates it needs."""
        return self.groups if self.reference is None else (*self.groups, self.reference)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each group with each other that its rate may be set against."""
        tops = self.groups if self.reference is None else (self.reference,)
        return [(code, top) for code in self.groups for top in tops if code != top]


def qualified(attribute: str, text: str) -> str:
    """Put an attribute's name, if it has one, before that of a group or comparison."""
    return f"{attribute}: {text}" if attribute else text


def compare_groups(
    attribute: str,
    names: dict[int, str],
    reference: int | None,
    focus: bool | Collection[int] = True,
) -> tuple[Comparison, ...]:
    """Return the comparisons among one attribute's groups, given by code and name."""
    if reference is None:
        name = qualified(attribute, "highest vs lowest")
        return (Comparison(name, attribute, tuple(names), None, bool(focus)),)
    return tuple(
        Comparison(
            qualified(attribute, f"{name} vs {names[reference]}"),
            attribute,
            (code,),
            reference,
            focus if isinstance(focus, bool) else code in focus,
        )
        for code, name in names.items()
        if code != reference
    )


def among(
    comparisons: Iterable[Comparison], codes: Sequence[int]
) -> tuple[Comparison, ...]:
    """Return what is left of some comparisons when only these groups are measured."""
    narrowed = (
        replace(each, groups=tuple(code for code in each.groups if code in codes))
        for each in comparisons
        if each.reference is None or each.reference in codes
    )
    return tuple(each for each in narrowed if len(each.members) > 1)
