"""Write the certificate of a run."""

from dataclasses import replace
from datetime import date

from ldasearch.certificate import Certificate
from ldasearch.certificate._certificate import FORMAT
from ldasearch.certificate._finding import assess
from ldasearch.certificate._parts._context import Context
from ldasearch.certificate._parts._settings import Settings
from ldasearch.certificate._protocol import (
    assumptions_of,
    audit_level,
    count_families,
    is_approximate,
)
from ldasearch.models._hashing import column_names
from ldasearch.search._auditing._auditor import Auditor
from ldasearch.search._auditing._facts import (
    describe_data,
    describe_procedure,
    describe_winner,
)
from ldasearch.search._auditing._weaknesses import Weakness, weaknesses_of
from ldasearch.search._cautions import noted
from ldasearch.search._dataset import Dataset
from ldasearch.search._options import Options
from ldasearch.search._plan import FixedSplit, Plan
from ldasearch.search._run import Run
from ldasearch.search._training._scoring import checksum, decide
from ldasearch.search._training._seeding import one_thread
from ldasearch.stopping._rule_record import rule_to_dict


def certify_search(
    options: Options, data: Dataset, plan: Plan, run: Run, auditor: Auditor
) -> tuple[Certificate, list[Weakness]]:
    """Audit the incumbent; return the certificate, and what to warn of."""
    history, counter, draws = run.history, run.counter, run.history.draws
    stopper, index = counter.stopper, counter.best_index
    earlier_stops = tuple(stop for stop in history.stops if stop != len(draws))
    best, looks = history.outcomes[index], len(earlier_stops) + 1
    params, audit, audit_error = run.schedule.params(index), None, None
    with one_thread():
        winner = describe_winner(
            plan, history.criteria, index, best, run.incumbent, params
        )
        is_empty = _all_decide_alike(plan, run)
        try:
            audit = auditor.audit(run.incumbent, audit_level(stopper, looks), looks)
        except Exception as error:
            if counter.audited:
                raise
            # A category that the winner's subsample lacked must not cost the search.
            audit_error = error
            winner = replace(winner, audit_error=type(error).__name__)
    # A call that goes on may give less than earlier calls have used.
    budget = max(options.max_iter, len(draws))
    procedure = describe_procedure(replace(options, max_iter=budget), plan, data)
    incumbents = tuple(each for outcome in history.outcomes for each in outcome.audits)
    approximate = is_approximate(incumbents)
    certificate = Certificate(
        format_version=FORMAT.version,
        certified=stopper.done and not winner.changed,
        bound=float(stopper.bound),
        gamma=float(stopper.gamma),
        delta=float(stopper.delta),
        rule=stopper.rule.name,
        stop_reason=run.stop_reason or "interrupted",
        n_accepted=stopper.n_draws,
        n_rejected=len(draws) - counter.n_guided - stopper.n_draws,
        n_guided=counter.n_guided,
        disparity=stopper.best_loss or 0.0,
        audit=audit,
        assumptions=assumptions_of(stopper, history.initial_gamma, approximate),
        rule_options=rule_to_dict(stopper.rule),
        initial_gamma=history.initial_gamma,
        earlier_stops=earlier_stops,
        identical_decisions=is_empty,
        seed=history.seed,
        objective=plan.objective,
        criteria=history.criteria,
        procedure=procedure,
        settings=Settings.of_text(procedure.settings),
        data=describe_data(plan, data, best.draw),
        winner=winner,
        feature_effects=auditor.weigh(run.incumbent, winner, best.draw.seed),
        families=count_families(draws),
        versions=dict(history.versions),
        incumbents=incumbents,
        draws=draws,
        decisions=tuple(outcome.decisions for outcome in history.outcomes),
    )
    certificate = replace(certificate, finding=assess(certificate).finding)
    weaknesses = list(weaknesses_of(certificate, run, audit_error))
    context = Context(
        date=date.today().isoformat(),
        features=tuple(map(str, column_names(data.X) or ())),
        warnings=(*noted(), *(each.message for each in weaknesses)),
    )
    return replace(certificate, context=context), weaknesses


def _all_decide_alike(plan: Plan, run: Run) -> bool:
    """Whether each accepted draw, on its own validation set, decided as the winner."""
    accepted = [run.history.outcomes[index] for index in run.counter.accepted]
    if len(accepted) < 2:
        return False
    if isinstance(plan.splits, FixedSplit):
        return len({outcome.decisions for outcome in accepted}) == 1
    return all(
        outcome.decisions == checksum(decide(run.incumbent, rows))
        for outcome in accepted
        for rows in [plan.validation_of(outcome.draw.seed)]
    )
