"""What a reader asks about a search that its statistics do not say."""

from dataclasses import dataclass, field

# The words by which a warning says that the audit is not clean.
AUDIT_ROWS_USED = "holds rows of the audit set"


@dataclass(frozen=True)
class Context:
    """Where a search came from. No claim rests on it, and none of it is verified."""

    # The day on which it ended, as YYYY-MM-DD. A search repeated later is still equal.
    date: str | None = field(default=None, compare=False)
    title: str | None = None
    author: str | None = None
    note: str | None = None
    file_name: str | None = None
    file_hash: str | None = None
    # By reason, the rows of the file that the search was not given.
    rows_left_out: dict[str, int] = field(default_factory=dict)
    group_definitions: dict[str, str] = field(default_factory=dict)
    features: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def audit_rows_used(self) -> bool:
        """Whether the search saw audit rows among those that its models were given."""
        return any(AUDIT_ROWS_USED in warning for warning in self.warnings)
