"""The certificate, and its JSON form."""

from dataclasses import dataclass
from typing import Any, Self

from ldasearch._storing import Format
from ldasearch.certificate import _verify, _wording
from ldasearch.certificate._record import Record

FORMAT = Format(
    "The certificate",
    version=1,
    tag="ldasearch-certificate",
    remedy="Pass the whole, unedited text that Certificate.to_json() wrote, not the "
    "name of a file.",
)

# Room for about two million draws.
MAX_JSON_SIZE = 500_000_000


@dataclass(frozen=True, repr=False, kw_only=True)
class Certificate(Record):
    """What a search found, and the evidence that it ran long enough.

    Print it for a summary in plain words. It holds no row of the data.

    Attributes
    ----------
    certified : bool
        Whether, with confidence ``1 - delta``, one more accepted draw of the same
        procedure is expected to lower the disparity by less than `gamma`.
    bound : float
        The smallest `gamma` that the evidence supports.
    gamma, delta : float
        As given to the search.
    rule : str
        The name of the stopping rule.
    stop_reason : {"bound", "max_iter", "max_time", "interrupted", "refuted"}
        Why the search ended; ``"refuted"`` if a draw disproved the rule's assumption.
    n_accepted, n_rejected : int
        The draws that counted towards the bound, and all the others.
    disparity : float
        The chosen model's disparity as measured in the search, which flatters it.
    audit : Audit or None
        The chosen model, and under ``audit.baseline`` the baseline, on the audit set:
        ``score``, ``groups``, ``impact_ratio``, ``disparity`` and
        ``disparity_interval``; and the paired ``reduction`` and ``reduction_interval``.
    assumptions : tuple of str
        What the rule takes for granted, in words.
    rule_options : dict
        The rule and its assumption, as data.
    initial_gamma : float
        The `gamma` that was fixed before the first draw.
    earlier_stops : tuple of int
        The numbers of draws at which the search had ended before it was extended.
    identical_decisions : bool
        Whether all accepted draws decided alike, which leaves the claim empty.
    seed : int
        The `random_state` that repeats the search.
    objective, criteria, procedure, data, winner
        What was minimised; the floor and the band; how draws were made; the sizes and
        the hash of the data; the chosen draw.
    families : tuple
        The accepted, rejected and failed counts of each kind of model.
    versions : dict
        The versions of each library that the search ran under.
    recipe : str or None
        What the command line needs to repeat a search that it ran.
    incumbents : tuple
        Under ``rule="population"``, the audit counts of each incumbent.
    draws : tuple
        Every draw's seed, family, status, score, disparity and selection rate.
    """

    def __str__(self) -> str:
        return _wording.summary(self)

    def __repr__(self) -> str:
        names = ("certified", "bound", "gamma", "delta", "rule", "n_accepted")
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"Certificate({fields}, ...)"

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds the versioned JSON, so later releases can still open it.
        return type(self).from_json, (self.to_json(),)

    def verify(self) -> bool:
        """Recompute the claim from the recorded draws.

        This shows that the record is consistent, not that it is true: it cannot
        detect a record that was made up as a whole, or other searches that were run
        and not reported.

        Returns
        -------
        verified : bool
            Always True.

        Raises
        ------
        ValueError
            If anything stated does not follow from what is recorded.
        """
        _verify.verify(self)
        return True

    def to_json(self) -> str:
        """Return the whole certificate as JSON text."""
        return FORMAT.write(self, indent=1) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read what `to_json` wrote, in this release or an earlier one.

        Reading checks the form of the record; call `verify` to check its claim.
        """
        if not isinstance(text, str | bytes):
            raise TypeError(
                f"from_json takes JSON text, got {type(text).__name__}. For a file, "
                "pass path.read_bytes()."
            )
        if len(text) > MAX_JSON_SIZE:
            raise ValueError(
                f"The text has {len(text):,} characters, and a certificate may have "
                f"{MAX_JSON_SIZE:,}. Check that this is the right file."
            )
        return FORMAT.read(text, cls)

    def to_html(self) -> str:
        """Return a self-contained report: one page, with no script and no links out."""
        from ldasearch.report._page import render_page

        return render_page(self)

    def _repr_html_(self) -> str:
        from ldasearch.report._page import render_compact

        return render_compact(self)
