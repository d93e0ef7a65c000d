"""Check a certificate against the data, by making its search again.

The draws that are not trained are taken as stated. All are then counted as `fit` counts
them, so that the certificate which results can be compared with the one given.
"""

import math
import secrets
import time
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from typing import Any

from tqdm import tqdm

from ldasearch.certificate import Certificate
from ldasearch.certificate._verify import first_fault
from ldasearch.certificate._verify._draws import look_alike
from ldasearch.certificate._verify._setup import settings_of
from ldasearch.search._auditing._auditor import Auditor
from ldasearch.search._auditing._certify import certify_search
from ldasearch.search._auditing._replay._comparing import (
    compare_audit_rows,
    compare_conclusion,
    compare_draw,
    compare_setup,
)
from ldasearch.search._auditing._replay._first_audit import with_first_intervals
from ldasearch.search._auditing._replay._result import Difference, Replay
from ldasearch.search._cautions import collecting, noted
from ldasearch.search._dataset import Dataset
from ldasearch.search._draws._stream import Stream
from ldasearch.search._history import Outcome
from ldasearch.search._options import Options
from ldasearch.search._resuming._recovery import new_history
from ldasearch.search._run import Result, Run
from ldasearch.search._setup._baseline import caution_of_weak_floor, measure_baseline
from ldasearch.search._setup._planning import make_plan


def check_request(certificate: Any, n_draws: Any) -> None:
    """Refuse what cannot be replayed, before the data is read."""
    if not isinstance(certificate, Certificate):
        raise TypeError(
            f"replay takes a Certificate, got {type(certificate).__name__}. For a "
            "file, pass Certificate.from_json(path.read_bytes())."
        )
    is_count = isinstance(n_draws, Integral) and not isinstance(n_draws, bool)
    if not (n_draws is None or (is_count and int(n_draws) >= 0)):
        raise ValueError(
            "n_draws must be an integer of at least 0, or None for all, "
            f"got {n_draws!r}."
        )


def replay(
    options: Options, data: Dataset, stated: Certificate, *, n_draws: int | None = 20
) -> Replay:
    """Return what differs between a certificate and the search that `options` give.

    The seed, gamma and the budgets are the certificate's: none of the last two bears
    on what a draw is, and an extension may have changed them.
    """
    n_stated = len(stated.draws)
    if (refusal := _refusal(data, stated)) is not None:
        return Replay((refusal,), (), n_stated, 0, n_stated)

    settings = settings_of(stated)
    options = replace(
        options,
        gamma=stated.gamma,
        max_iter=settings.max_iter,
        max_time=None if settings.max_time is None else float(settings.max_time),
    )
    needed = _always_trained(stated)
    others = [index for index in range(n_stated) if index not in needed]
    size = len(others) if n_draws is None else min(int(n_draws), len(others))
    # Not seeded: whoever could foresee the sample could make just those draws real.
    sample = sorted(secrets.SystemRandom().sample(others, size))

    with tqdm(
        total=len(needed) + size, unit="draw", disable=not options.verbose
    ) as bar:
        replayer = _Replayer(options, data, stated, bar)
        found = (
            *replayer.check_setup(),
            *replayer.check_others(sample),
            *replayer.check_search(needed),
        )
    replayed = tuple(sorted(replayer.outcomes))
    differences = tuple(dict.fromkeys(found))
    return Replay(differences, replayed, n_stated, size, len(others), replayer.model)


def _refusal(data: Dataset, c: Certificate) -> Difference | None:
    """Return a fault that leaves nothing worth training for, if there is one."""
    if (fault := first_fault(c)) is not None:
        return Difference("", f"the certificate does not verify: {fault}")
    if data.hash != c.data.hash:
        text = "the data is not the data that was searched: its hash differs"
        return Difference("data.hash", text)
    return None


def _always_trained(c: Certificate) -> set[int]:
    """Return the winner, the guided draws and each draw that the rule had audited."""
    needed = {c.winner.index, *range(c.n_guided), *(e.index for e in c.incumbents)}
    if c.format_version == 1 and not c.identical_decisions and look_alike(c.draws):
        # With no checksums, nothing else can show whether the claim is empty.
        needed |= {k for k, draw in enumerate(c.draws) if draw.status == "accepted"}
    return needed


class _Replayer:
    """Trains the baseline, and then draws of a certificate.

    Attributes
    ----------
    outcomes : dict
        By index, the outcome of each draw that has been trained.
    model : estimator or None
        The winner, once every draw has been counted.
    """

    def __init__(
        self, options: Options, data: Dataset, stated: Certificate, bar: Any
    ) -> None:
        self._options, self._data, self._stated, self._bar = options, data, stated, bar
        self.outcomes: dict[int, Outcome] = {}
        self.model: Any = None
        # The cautions are noted for comparison; the checker has no use for them.
        with warnings.catch_warnings(action="ignore"):
            self._plan, self._audit_rows = make_plan(options, data, stated.seed)
            # Those that arise in training are about this process, not the author's.
            with collecting():
                self._baseline = measure_baseline(options, self._plan, self._audit_rows)
            caution_of_weak_floor(self._baseline.criteria)
        self._cautions = noted()

    def check_setup(self) -> list[Difference]:
        """Compare all that was fixed before the first draw."""
        found = self._options, self._data, self._plan, self._baseline.criteria
        different = compare_setup(self._stated, *found)
        if self._stated.audit is not None and self._audit_rows is not None:
            different += compare_audit_rows(self._stated.audit, self._audit_rows.cohort)
        return different

    def check_others(self, indices: Sequence[int]) -> Iterator[Difference]:
        """Compare random draws whose models are not needed."""
        numbers = [index - self._stated.n_guided for index in indices]
        with closing(self._stream(-math.inf).results(numbers)) as results:
            for index, result in zip(indices, results, strict=True):
                yield from self._compare(index, result)

    def check_search(self, needed: set[int]) -> Iterator[Difference]:
        """Run the guide and the rule again, with every look at the audit set."""
        stated, options, plan = self._stated, self._options, self._plan
        if stated.rule != options.rule.name or stated.objective != plan.objective:
            # That is another search, whose rule cannot count these draws.
            return
        history = replace(
            new_history(options, plan, self._baseline, identity={}),
            initial_gamma=stated.initial_gamma,
            stops=list(stated.earlier_stops),
        )
        run = Run(options, plan, history, time.monotonic())
        auditor = Auditor(plan, options.rule, self._audit_rows, self._baseline.model)
        with closing(self._results(run, needed)) as results:
            for index, draw in enumerate(stated.draws):
                if draw.guided != (run.schedule.propose() is not None):
                    yield _guide_difference(index, stated.n_guided)
                    return
                result = next(results) if index in needed else None
                if result is not None:
                    yield from self._compare(index, result)
                    if result.model is None and run.counter.would_win(draw):
                        # It is not accepted now, so there is no model to go on with.
                        return
                run.count(self._as_stated(index, result), auditor.look)
        run.stop_reason, self.model = stated.stop_reason, run.incumbent
        yield from compare_conclusion(stated, self._certify(run, auditor))

    def _results(self, run: Run, needed: set[int]) -> Generator[Result, None, None]:
        n_guided = self._stated.n_guided
        one_by_one = replace(self._stream(math.inf), n_jobs=None)
        for _ in range(n_guided):
            proposal = run.schedule.propose()
            assert proposal is not None
            yield from list(one_by_one.results([proposal]))
        numbers = [index - n_guided for index in sorted(needed) if index >= n_guided]
        yield from self._stream(math.inf).results(numbers)

    def _stream(self, to_beat: float) -> Stream:
        criteria, n_jobs = self._baseline.criteria, self._options.n_jobs
        return Stream(self._plan, criteria, n_jobs, lambda: True, lambda: to_beat)

    def _compare(self, index: int, result: Result) -> list[Difference]:
        self.outcomes[index] = result.outcome
        self._bar.update()
        return compare_draw(self._stated, index, result.outcome)

    def _as_stated(self, index: int, result: Result | None) -> Result:
        """Return a draw with its stated figures, lest one difference cause many."""
        draw, checksums = self._stated.draws[index], self._stated.decisions
        checksum = checksums[index] if checksums else None
        outcome = self.outcomes.get(index) or Outcome(draw, (), checksum, 0.0, 0.0)
        return Result(replace(outcome, draw=draw), result and result.model)

    def _certify(self, run: Run, auditor: Auditor) -> Certificate:
        stated, plan = self._stated, self._plan
        found, weak = certify_search(self._options, self._data, plan, run, auditor)
        if stated.format_version > 1:
            due = (*self._cautions, *(each.message for each in weak))
            return found.with_context(warnings=due)
        if not self.outcomes.keys() >= set(run.counter.accepted):
            found = replace(found, identical_decisions=stated.identical_decisions)
        if found.audit is None or self._audit_rows is None:
            return found
        models = run.incumbent, self._baseline.model
        audit = with_first_intervals(found.audit, plan, self._audit_rows, *models)
        return replace(found, audit=audit)


def _guide_difference(index: int, n_guided: int) -> Difference:
    found = f"stops after {index}" if index < n_guided else "goes on"
    text = f"n_guided is stated as {n_guided}, but the guide {found}"
    return Difference("n_guided", text, from_training=True)
