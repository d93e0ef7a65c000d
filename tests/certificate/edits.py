"""Edit one field of a certificate at a time."""

import json
from collections import defaultdict
from contextlib import contextmanager

from ldasearch import Certificate


def places(certificate):
    """Return the JSON, and its places by field, such as ``draws[].score``."""
    fields, found = json.loads(certificate.to_json()), defaultdict(list)

    def visit(holder, name):
        is_list = isinstance(holder, list)
        for key, value in enumerate(holder) if is_list else holder.items():
            inner = f"{name}[]" if is_list else f"{name}.{key}".lstrip(".")
            found[inner].append((holder, key))
            if isinstance(value, dict | list):
                visit(value, inner)

    visit(fields, "")
    return fields, found


def other_values(value):
    """Return values that might stand in a field's place, the plausible ones first."""
    match value:
        case bool():
            return [not value]
        case int():
            return [value + 1, value - 1, None]
        case float():
            return [value * 1.01 + 1e-3, value * 0.99 - 1e-3, None]
        case str():
            return [value + "7", value[:-1] + "1", None]
        case list():
            return [value[:-1], value + value[-1:]] if value else [["x"], [1]]
        case None:
            return [0.5, "x", 1]
    return [None]


@contextmanager
def changed(holder, key, value):
    before, holder[key] = holder[key], value
    yield
    holder[key] = before


def passing(fields, original):
    """Return the certificate in some JSON, if it is another one and verifies."""
    try:
        certificate = Certificate.from_json(json.dumps(fields))
        return certificate if certificate != original and certificate.verify() else None
    except ValueError:
        return None
