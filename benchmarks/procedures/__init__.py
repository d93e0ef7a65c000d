"""Compare search procedures with Fairlearn and OxonFair; see docs/procedures.md."""
