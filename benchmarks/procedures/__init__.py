"""Compare search procedures with other tools; see docs/procedures.md."""
