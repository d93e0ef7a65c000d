"""Check a certificate against the data, by fitting its two models again."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import msgspec

from ldasearch.certificate import Certificate
from ldasearch.certificate._first_format import in_first_format
from ldasearch.certificate._verify import agree
from ldasearch.search._auditing._audit import audit, examine
from ldasearch.search._auditing._facts import (
    describe_data,
    describe_procedure,
    describe_winner,
)
from ldasearch.search._draws._draw import run_draw
from ldasearch.search._options import Options
from ldasearch.search._setup._baseline import measure_baseline
from ldasearch.search._setup._data import check_data
from ldasearch.search._setup._planning import make_plan
from ldasearch.search._training._seeding import one_thread
from ldasearch.stopping._rule_record import rule_to_dict


def reproduce(
    options: Options,
    certificate: Certificate,
    X: Any,
    y: Any,
    *,
    sensitive_features: Any,
) -> list[str]:
    """Refit the baseline and the winner, repeat the audit, and list what differs.

    `options` give the procedure. The seed is the certificate's.
    """
    data = check_data(options, X, y, sensitive_features, None, None, None, {}, {})
    if data.hash != certificate.data.hash:
        return ["the data is not the data that was searched: its hash differs"]

    plan, audit_set = make_plan(options, data, certificate.seed)
    baseline = measure_baseline(options, plan, audit_set)
    criteria = baseline.criteria
    index = certificate.winner.index
    result = run_draw(plan, criteria, index, math.inf)
    procedure = describe_procedure(options, plan, data)
    # Budgets have no bearing on what a draw is.
    budgets = {
        k: v for k, v in certificate.procedure.settings.items() if k.startswith("max_")
    }
    procedure = replace(procedure, settings=procedure.settings | budgets)
    draw, model = result.outcome.draw, result.model
    pairs: dict[str, tuple[Any, Any]] = {
        "delta": (certificate.delta, options.delta),
        "rule": (certificate.rule_options, rule_to_dict(options.rule)),
        "objective": (certificate.objective, plan.objective),
        "criteria": (certificate.criteria, criteria),
        "procedure": (certificate.procedure, procedure),
        "data": (certificate.data, describe_data(plan, data, draw)),
        f"draws[{index}]": (certificate.draws[index], draw),
        "having an audit": (certificate.audit is not None, audit_set is not None),
    }
    with one_thread():
        if model is not None:
            winner = describe_winner(
                plan,
                criteria,
                index,
                result.outcome,
                model,
                plan.recipe.params(draw.seed),
            )
            pairs["winner"] = (certificate.winner, winner)
        if model is not None and audit_set and (stated := certificate.audit):
            before = examine(baseline.model, audit_set, plan)
            found = audit(plan, audit_set, model, before, stated.alpha, stated.looks)
            pairs["audit"] = (stated, found)
    if certificate.format_version == 1:
        pairs = {
            k: tuple(in_first_format(v, f"/{k}") for v in msgspec.to_builtins(pair))
            for k, pair in pairs.items()
        }
    return [
        difference
        for name, pair in pairs.items()
        for difference in _differences(name, *msgspec.to_builtins(pair))
    ]


def _differences(path: str, stated: Any, found: Any) -> Iterator[str]:
    if (
        isinstance(stated, dict)
        and isinstance(found, dict)
        and stated.keys() == found.keys()
    ):
        for key, value in stated.items():
            yield from _differences(f"{path}.{key}", value, found[key])
    elif isinstance(stated, tuple) and len(stated) == len(found or ()):
        for position, pair in enumerate(zip(stated, found or (), strict=True)):
            yield from _differences(f"{path}[{position}]", *pair)
    elif not agree(stated, found):
        yield f"{path} is stated as {stated!r}, but the data gives {found!r}"
