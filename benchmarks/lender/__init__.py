"""A lender's search on mortgage applications. docs/lender.md has the results."""
