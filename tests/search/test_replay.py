import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import hypergeom

from ldasearch import Certificate, certify
from ldasearch.certificate._protocol import count_families, draw_seed
from tests.certificate.kinds import (
    KINDS,
    certificate_of,
    rows_of,
    unfitted,
    worst_recall,
)
from tests.samples import Linear, Spy, applicants
from tests.stored import calls
from tests.stored.test_checkpoints import search_v1

FIRST_RELEASE = Path(calls.__file__).parent / "replay-v1"

pytestmark = pytest.mark.filterwarnings(
    "ignore:The search is not certified", "ignore:Groups with fewer than"
)


def differences(kind, certificate, n_draws=None, **options):
    with pytest.raises(ValueError, match="replay differs") as caught:
        unfitted(kind, **options).replay(certificate, **rows_of(kind), n_draws=n_draws)
    return caught.value.result.differences


def padded(c, n):
    """Return a certificate that goes on with copies of its winner, and so is done."""
    best, total = c.draws[c.winner.index], len(c.draws) + n
    seeds = (draw_seed(c.seed, index, 0) for index in range(len(c.draws), total))
    draws = (*c.draws, *(replace(best, seed=seed) for seed in seeds))
    losses = [draw.disparity for draw in draws if draw.status == "accepted"]
    settings = c.procedure.settings | {"max_iter": str(total)}
    return replace(
        c,
        certified=True,
        stop_reason="bound",
        bound=certify(losses).bound,
        draws=draws,
        decisions=c.decisions + (c.decisions[c.winner.index],) * n,
        n_accepted=len(losses),
        families=count_families(draws),
        procedure=replace(c.procedure, settings=settings),
        settings=replace(c.settings, max_iter=total),
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_true_certificate_is_borne_out_in_full(kind):
    certificate = Certificate.from_json(certificate_of(kind).to_json())
    search = unfitted(kind, random_state=None, gamma=0.5, max_iter=2)
    result = search.replay(certificate, **rows_of(kind), n_draws=None)
    assert result.replayed == tuple(range(len(certificate.draws)))
    assert result.detectable_share == 0
    assert "any false one would have been caught" in str(result)
    assert not hasattr(search, "certificate_")


@pytest.mark.parametrize("kind", ["plain", "audited", "guided"])
def test_an_extended_and_resumed_search_is_borne_out(kind, tmp_path):
    rows = rows_of(kind)
    # Cut short, taken up again, made stricter, and then given less than it has spent.
    for budget in (3, 1000, {"gamma": 0.06}, {"gamma": 0.01, "max_iter": 4}):
        options = budget if isinstance(budget, dict) else {"max_iter": budget}
        search = unfitted(kind, checkpoint=tmp_path, **options).fit(**rows)
        assert not unfitted(kind).replay(search.certificate_, **rows).differences
    assert len(search.certificate_.earlier_stops) == 2


@pytest.mark.parametrize(
    ("file", "call", "options"),
    [
        ("weighted", "weighted", {}),
        ("population-0", "population-0", {}),
        ("function", "clustered", {"disparity": worst_recall}),
        ("identical", "anytime-0", {"estimator": Linear(), "subsample": 1}),
    ],
)
def test_a_certificate_of_the_first_release_is_replayed_by_its_methods(
    file, call, options
):
    c = Certificate.from_json((FIRST_RELEASE / f"{file}.json").read_bytes())
    X, y, group = applicants(shares=(0.5, 0.3, 0.2))
    rows = {"sensitive_features": group, "n_draws": 2} | calls.ROWS.get(call, {})
    search = calls.unfitted(call, **options)
    assert not search.replay(c, X, y, **rows).differences

    low, high = c.audit.reduction_interval
    audit = replace(c.audit, reduction_interval=(low + 0.01, high))
    with pytest.raises(ValueError, match="replay differs") as caught:
        search.replay(replace(c, audit=audit, identical_decisions=False), X, y, **rows)
    paths = {each.path for each in caught.value.result.differences}
    hidden = {"identical_decisions"} if c.identical_decisions else set()
    assert paths == {"audit.reduction_interval[0]", *hidden}


@pytest.mark.filterwarnings("ignore:The search began", "ignore:Trying to unpickle")
def test_a_search_begun_under_the_first_release_is_borne_out(tmp_path):
    folder = shutil.copytree(FIRST_RELEASE.parent / "checkpoint-v1", tmp_path / "copy")
    search, (X, y, group) = search_v1(folder), applicants()
    result = search.replay(search.certificate_, X, y, sensitive_features=group)
    assert result.complete


def test_the_winner_the_guide_and_every_look_are_trained_whatever_the_sample():
    certificate = certificate_of("guided")
    result = unfitted("guided").replay(certificate, **rows_of("guided"), n_draws=0)
    looks = {each.index for each in certificate.incumbents}
    assert certificate.n_guided > 1
    assert set(result.replayed) == {*range(certificate.n_guided), *looks}
    assert result.detectable_share is None
    assert "others were not checked" in str(result)


def test_the_sample_is_new_each_time_and_its_power_is_stated(spy_log):
    rows, options = rows_of("plain"), {"estimator": Spy(noise=0.08), "gamma": 0.02}
    certificate = unfitted("plain", **options).fit(**rows).certificate_
    spy_log.clear()
    first, second = (
        unfitted("plain", **options).replay(certificate, **rows, n_draws=12)
        for _ in range(2)
    )
    assert len(spy_log) == 2 * (12 + 2)
    assert first.replayed != second.replayed

    n = len(certificate.draws) - 1
    least = round(first.detectable_share * n)
    assert hypergeom.pmf(0, n, least, 12) <= 0.05 < hypergeom.pmf(0, n, least - 1, 12)
    assert first.chance_of_catching(1) == pytest.approx(12 / n)
    assert f"Had {least} or more of those been false" in str(first)


@pytest.mark.filterwarnings("ignore:The losses drift")
def test_a_search_padded_with_copies_verifies_alone_but_not_with_the_data():
    search = unfitted("plain", gamma=0.01, max_iter=3, tolerance=0.05)
    forged = padded(search.fit(**rows_of("plain")).certificate_, 1000)
    assert forged.verify()
    found = differences("plain", forged, n_draws=20, tolerance=0.05)
    assert len({each.draw for each in found}) >= 15


def test_a_guided_draw_that_the_guide_would_not_make_is_told():
    longer = certificate_of("guided")
    search = unfitted("guided", n_guided=1).fit(**rows_of("guided"))
    c, limit = search.certificate_, longer.settings.n_guided
    forged = replace(c, settings=longer.settings, procedure=longer.procedure)
    assert forged.verify()
    (difference,) = differences("guided", forged, n_guided=limit)
    assert str(difference) == "n_guided is stated as 1, but the guide goes on"


@pytest.mark.parametrize(
    ("change", "path"),
    [
        ({"rule": "targeted"}, "rule_options.name"),
        ({"delta": 0.2}, "delta"),
        ({"random_state": 1}, "seed"),
        ({"disparity": "relative_gap"}, "objective.measure"),
        ({"subsample": 0.5}, "procedure.settings.subsample"),
        ({"missing_outcome": "measure"}, "procedure.settings.missing_outcome"),
    ],
)
def test_other_settings_are_told_and_not_blamed_on_training(change, path):
    found = differences("plain", certificate_of("plain"), 0, **change)
    assert [each.from_training for each in found if each.path == path] == [False]


def test_other_data_is_told_by_its_hash():
    rows = rows_of("plain")
    with pytest.raises(ValueError, match="hash differs"):
        unfitted("plain").replay(certificate_of("plain"), **rows | {"y": 1 - rows["y"]})


def test_a_certificate_that_does_not_verify_is_refused_untrained(spy_log):
    forged = replace(certificate_of("plain"), bound=0.001)
    (difference,) = differences("plain", forged, estimator=Spy())
    assert "does not verify: bound" in str(difference)
    assert not spy_log


def test_a_dropped_warning_is_told_and_an_added_one_is_not():
    certificate = certificate_of("plain")
    (warning,) = certificate.context.warnings
    (difference,) = differences("plain", certificate.with_context(warnings=()), 0)
    assert warning in str(difference).replace("\\'", "'")
    more = certificate.with_context(warnings=(warning, "A column looks like an id."))
    assert not unfitted("plain").replay(more, **rows_of("plain")).differences


@pytest.mark.filterwarnings("ignore:NumPy's global generator")
def test_a_warning_about_the_checkers_own_process_is_not_held_against_it(monkeypatch):
    certificate, fit = certificate_of("plain"), Linear.fit

    def fit_while_another_thread_draws(self, X, y):
        np.random.rand()
        return fit(self, X, y)

    monkeypatch.setattr(Linear, "fit", fit_while_another_thread_draws)
    assert not unfitted("plain").replay(certificate, **rows_of("plain")).differences


def test_the_first_format_is_no_hiding_place_for_a_later_search():
    first = replace(certificate_of("guided"), format_version=1)
    forged = Certificate.from_json(first.to_json())
    assert "format version 1" in str(differences("guided", forged)[0])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"certificate": "certificate.json"}, TypeError, "Certificate.from_json"),
        ({"n_draws": -1}, ValueError, "n_draws must be"),
        ({"n_draws": "all"}, ValueError, "None for all"),
        ({"n_draws": True}, ValueError, "n_draws must be"),
    ],
)
def test_a_bad_request_is_named(arguments, error, message):
    given = {"certificate": certificate_of("plain")} | rows_of("plain") | arguments
    with pytest.raises(error, match=message):
        unfitted("plain").replay(**given)
