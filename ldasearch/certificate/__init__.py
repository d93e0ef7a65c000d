"""The record of a search: its fields, its wording, its JSON and its check."""

from ldasearch.certificate._certificate import MAX_JSON_SIZE, Certificate

__all__ = ["MAX_JSON_SIZE", "Certificate"]
