"""Study files: what ``init`` proposes, and the TOML in which it is kept."""
