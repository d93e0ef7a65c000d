"""The record of a search: its fields, its wording, its JSON and its check."""

from ldasearch.certificate._certificate import Certificate

__all__ = ["Certificate"]
