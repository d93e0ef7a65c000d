"""What a replay found, and how much it could have missed."""

import bisect
from dataclasses import dataclass, field
from typing import Any

from scipy import stats

_CONFIDENCE = 0.95
_MAX_SHOWN = 10


@dataclass(frozen=True)
class Difference:
    """Something on a certificate that the data does not bear out.

    Attributes
    ----------
    path : str
        The field, such as ``"draws[7].disparity"``.
    text : str
        What is stated and what was found, in words.
    from_training : bool
        Whether other versions of the libraries, by training other models, could
        explain it.
    draw : int or None
        The index of the draw, if it is about one.
    """

    path: str
    text: str
    from_training: bool = False
    draw: int | None = None

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Replay:
    """The result of `LDASearchCV.replay`. Print it for a summary in plain words.

    Attributes
    ----------
    differences : tuple of Difference
        Empty if everything that was computed again agrees with the certificate.
    replayed : tuple of int
        The index of every draw that was trained again.
    n_draws : int
        The draws on the certificate.
    n_sampled, n_candidates : int
        How many draws were picked at random, and from how many: all but those that
        are always trained.
    model : estimator or None
        The chosen model, trained again, to compare with the one in use. None if the
        replay ended before that.
    """

    differences: tuple[Difference, ...]
    replayed: tuple[int, ...]
    n_draws: int
    n_sampled: int
    n_candidates: int
    model: Any = field(default=None, compare=False, repr=False)

    @property
    def complete(self) -> bool:
        """Whether every draw was trained again."""
        return len(self.replayed) == self.n_draws

    def chance_of_catching(self, n_false: int) -> float:
        """Return the chance of noticing so many false draws, however well placed."""
        if n_false <= 0 or not self.n_sampled:
            return float(n_false > self.n_candidates)
        n_false = min(n_false, self.n_candidates)
        return float(stats.hypergeom.sf(0, self.n_candidates, n_false, self.n_sampled))

    @property
    def detectable_share(self) -> float | None:
        """The least share of false draws that is caught 95 times in 100.

        It is a share of the `n_candidates`: 0 if all were trained, None if none was.
        """
        if self.complete:
            return 0.0
        if not self.n_sampled:
            return None
        counts = range(self.n_candidates + 1)
        least = bisect.bisect_left(counts, _CONFIDENCE, key=self.chance_of_catching)
        return least / self.n_candidates

    @property
    def scope(self) -> str:
        """What was trained again and what that would have caught, in words."""
        if self.complete:
            return (
                f"Every draw was trained again, {self.n_draws:,} in all, so any false "
                "one would have been caught."
            )
        trained = f"Trained again: {len(self.replayed):,} of {self.n_draws:,} draws"
        if (share := self.detectable_share) is None:
            return f"{trained}. The others were not checked."
        least = round(share * self.n_candidates)
        return (
            f"{trained}, {self.n_sampled:,} of them picked at random from "
            f"{self.n_candidates:,}. Had {least:,} or more of those been false "
            f"({100 * share:.3g}%), that would have been caught with a chance of at "
            f"least {_CONFIDENCE:.0%}; a single false one, with a chance of "
            f"{100 * self.chance_of_catching(1):.3g}%."
        )

    def __str__(self) -> str:
        if not self.differences:
            return f"The data bears the certificate out. {self.scope}"
        lines = [f"- {each}." for each in self.differences[:_MAX_SHOWN]]
        if (more := len(self.differences) - _MAX_SHOWN) > 0:
            lines.append(f"- And {more:,} more.")
        return "\n".join(["The replay differs from the certificate:", *lines])

    def raise_if_different(self) -> "Replay":
        """Raise a `ReplayError` if anything differs, and otherwise return this."""
        if self.differences:
            raise ReplayError(self)
        return self


class ReplayError(ValueError):
    """A certificate differs from its replay. `result` is the whole `Replay`."""

    def __init__(self, result: Replay) -> None:
        super().__init__(result)
        self.result = result
