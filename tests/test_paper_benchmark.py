from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from fairlearn.metrics import demographic_parity_difference
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import ShuffleSplit
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

from benchmarks import paper
from benchmarks.paper.__main__ import main
from benchmarks.paper._models import fit_and_decide, make_classifier, make_reduction
from benchmarks.paper._pools import (
    _DRAW,
    _RECORD,
    AUDIT_SETS,
    Pool,
    build_pool,
    draw_sample,
    draw_split,
)
from benchmarks.paper._populations import load_population
from benchmarks.paper._real_searches import real_searches_table, run_real_searches
from benchmarks.paper._searches import (
    chance_of_winning,
    oracle_models,
    selection_effect_change,
    simulate,
    true_gain,
)
from ldasearch import LDASearchCV
from ldasearch.datasets import load_adult
from tests.lightgbm_if_any import needs_lightgbm


@pytest.fixture(scope="module")
def adult():
    return load_population("Adult")


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("pools")


@pytest.fixture(scope="module")
def trials(cache):
    return paper.run_trials("tiny", cache=cache)


def pool_with_gaps(measured, true, audit_gaps=None):
    """Return a pool whose models select a fifth of one group, and more of the other."""
    records = np.zeros(len(measured), _RECORD)
    for rows, gaps in {
        "measured": measured,
        "population": true,
        "audit": true if audit_gaps is None else audit_gaps,
    }.items():
        records[rows]["total"] = 10**6
        records[rows]["selected"] = np.round(10**6 * (0.2 + np.outer(gaps, [0, 1])))
    rates = 0.2 + np.outer(true, [0, 1])[:, None]
    records["fresh_total"] = 300
    records["fresh_selected"] = np.random.default_rng(0).binomial(
        300, rates, size=(len(true), AUDIT_SETS, 2)
    )
    return Pool(records)


def counts(pool):
    return pool.records[[name for name in _RECORD.names if name != "cpu_seconds"]]


def test_adult_is_encoded_as_in_the_paper(adult):
    # Four numbers, and 7 + 16 + 9 + 5 levels less the first of each column.
    assert adult.X.shape == (32_561, 4 + 33)
    assert_allclose(adult.X[:, :4].std(axis=0), 1)
    assert adult.group.sum() == 27_816


@pytest.mark.parametrize("scheme", ["paper", "default"])
def test_a_pool_records_what_fairlearn_measures(adult, scheme, tmp_path):
    pool = build_pool(adult, "LR", scheme, 3, 1, tmp_path)
    split = draw_split(adult, scheme, 3, np.random.default_rng([_DRAW, 3, 0]))
    model = make_classifier("LR", 0).fit(adult.X[split.train], adult.y[split.train])
    rows_of = {"measured": split.measured, "population": slice(None)}
    if scheme == "default":
        rows_of["audit"] = split.audit
    for name, rows in rows_of.items():
        X, y, group = adult.X[rows], adult.y[rows], adult.group[rows]
        gap = demographic_parity_difference(
            y, model.predict(X), sensitive_features=group
        )
        assert pool.gap(name) == pytest.approx([gap])
        assert pool.accuracy(name) == pytest.approx([model.score(X, y)])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("scheme", "options"),
    [("default", {}), ("paper", {"cv": ShuffleSplit(test_size=0.3), "audit_size": 0})],
)
def test_pools_are_split_as_ldasearchcv_splits(adult, scheme, options):
    # Without the rows that were sampled twice, so that sets can be told apart.
    sample = draw_sample(adult, 0)
    rows, copies = np.unique(sample, return_counts=True)
    once = set(rows[copies == 1])
    trained, scored = [], []

    class Watched(LogisticRegression):
        def fit(self, X, y):
            trained.append(X[:, -1].astype(int))
            return super().fit(X[:, :-1], y)

        def predict(self, X):
            scored.append((len(trained), X[:, -1].astype(int)))
            return super().predict(X[:, :-1])

    search = LDASearchCV(
        Watched(), gamma=1e-6, max_iter=2, min_score=0, rate_tolerance=None, **options
    ).set_params(random_state=0)
    X = np.column_stack([adult.X[sample], sample])
    search.fit(X, adult.y[sample], sensitive_features=adult.group[sample])
    first_scored = dict(reversed(scored))
    theirs = [
        (trained[k - 1], first_scored[k]) for k in (len(trained) - 1, len(trained))
    ]
    splits = [draw_split(adult, scheme, 0, np.random.default_rng(k)) for k in range(2)]
    ours = [(split.train, split.measured) for split in splits]

    def sizes(draws):
        return [len(part) for draw in draws for part in draw]

    def overlaps(draws):
        parts = [set(part) & once for draw in draws for part in draw]
        return np.array([[len(a & b) / len(a) for a in parts] for b in parts])

    assert sizes(ours) == sizes(theirs)
    assert_allclose(overlaps(ours), overlaps(theirs), atol=0.05)
    if scheme == "default":
        audited = [group.n_rows for group in search.certificate_.audit.groups]
        assert_allclose(np.bincount(adult.group[splits[0].audit]), audited, atol=1)
        assert abs(adult.group[ours[0][1]].sum() - adult.group[theirs[0][1]].sum()) <= 2


def test_fresh_audit_sets_are_samples_of_the_population(trials):
    records = trials[0].pool.records
    selected, total = records["fresh_selected"], records["fresh_total"]
    rates = records["population"]["selected"] / records["population"]["total"]
    errors = selected / total - rates[:, None]
    scores = errors / np.sqrt((rates * (1 - rates))[:, None] / total)
    assert abs(scores.mean()) < 0.4
    assert 0.7 < scores.std() < 1.3


def test_a_resumed_pool_equals_one_built_at_once(adult, tmp_path):
    first = build_pool(adult, "RF", "paper", 0, 2, tmp_path / "resumed")
    resumed = build_pool(adult, "RF", "paper", 0, 4, tmp_path / "resumed")
    at_once = build_pool(adult, "RF", "paper", 0, 4, tmp_path / "at once")
    assert_array_equal(counts(resumed), counts(at_once))
    assert len(set(resumed.gap("population"))) == 4
    # With their CPU times, which training them again would change.
    assert_array_equal(resumed.records[:2], first.records)


def test_a_shorter_pool_leaves_the_cached_one_whole(adult, tmp_path):
    whole = build_pool(adult, "LR", "paper", 0, 3, tmp_path)
    assert len(build_pool(adult, "LR", "paper", 0, 1, tmp_path)) == 1
    again = build_pool(adult, "LR", "paper", 0, 3, tmp_path)
    assert_array_equal(again.records, whole.records)


def test_a_worker_with_a_memory_map_reads_the_same_cache(adult, tmp_path):
    np.save(tmp_path / "X.npy", adult.X)
    mapped = replace(adult, X=np.load(tmp_path / "X.npy", mmap_mode="r"))
    pools = [build_pool(p, "LR", "paper", 0, 1, tmp_path) for p in (adult, mapped)]
    assert_array_equal(pools[0].records, pools[1].records)


def test_other_data_does_not_read_a_cached_pool(adult, tmp_path):
    swapped = replace(adult, group=1 - adult.group)
    pools = [build_pool(p, "LR", "paper", 0, 1, tmp_path) for p in (adult, swapped)]
    assert_allclose(pools[0].signed_gap("measured"), -pools[1].signed_gap("measured"))


@pytest.mark.parametrize(("model", "n_rows"), [("FL-LR", 300), ("FL-GBT", 45)])
def test_reusing_fits_changes_no_decision(adult, model, n_rows):
    X, y = adult.X[:500, :4], adult.y[:500]
    # Groups that follow the label, so that the constraint binds.
    group = np.where(np.arange(500) % 4 == 0, 1 - y, y)
    train = np.arange(n_rows)
    plain = make_reduction(make_classifier(model, 7))
    with threadpool_limits(1):
        plain.fit(X[train], y[train], sensitive_features=group[train])
        decisions = fit_and_decide(model, 7, X, y, group, train)
    assert 0 < decisions.mean() < 1
    assert_array_equal(decisions, plain.predict(X, random_state=7))


def test_gains_equal_their_definitions_on_tied_gaps():
    rng = np.random.default_rng(0)
    measured, true = rng.integers(8, size=30) / 100, rng.uniform(0, 0.1, size=30)
    gain = true_gain(measured, true)
    change = selection_effect_change(measured, true)
    effect = true - measured
    for i in range(30):
        better = measured < measured[i]
        assert gain[i] == pytest.approx(np.mean(better * (true[i] - true)))
        expected = effect[better].mean() - effect[i] if better.any() else np.nan
        assert change[i] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("n_draws", [1, 3, 6])
def test_chance_of_winning_counts_every_subset(n_draws):
    losses = np.array([0.3, 0.1, 0.2, 0.1, 0.5, 0.0])
    winners = [min(s, key=losses.__getitem__) for s in combinations(range(6), n_draws)]
    expected = np.bincount(winners, minlength=6) / len(winners)
    assert_allclose(chance_of_winning(losses, n_draws), expected)


@pytest.mark.parametrize(("gamma", "expected"), [(0.03, 1), (0.02, 4)])
def test_the_oracle_waits_only_for_a_gain_above_gamma(gamma, expected):
    assert oracle_models(np.array([0.0, 0.1, 0.1, 0.1]), gamma) == expected


@pytest.mark.parametrize(
    ("rule", "gamma", "expected"),
    [("anytime", 0.01, 54), ("anytime", 0.001, 768), ("targeted", 0.01, 24)],
)
def test_searches_on_equal_gaps_stop_at_the_known_times(rule, gamma, expected):
    pool = pool_with_gaps([0.08] * 3, [0.08] * 3)
    assert simulate(pool, rule, gamma, n_searches=2, seed=0).models == expected


def test_noise_breaks_the_anytime_rule_but_not_those_that_audit():
    rng = np.random.default_rng(0)
    true = rng.normal(0.03, 0.014, size=2_000)
    pool = pool_with_gaps(true + rng.normal(0, 0.035, size=2_000), true)
    anytime = simulate(pool, "anytime", 0.01, n_searches=100, seed=0)
    population = simulate(pool, "population", 0.01, n_searches=100, seed=0)
    larger = simulate(pool, "population", 0.01, n_searches=100, seed=0, audit_sets=5)
    assert anytime.miscoverage > 0.3
    assert anytime.measured_miscoverage <= 0.05
    assert population.miscoverage <= 0.05
    assert anytime.models < larger.models < population.models
    audited = simulate(pool, "audited", 0.01, n_searches=100, seed=0)
    assert max(audited.miscoverage, audited.wrong_stop, 1 - audited.covered) <= 0.05
    assert anytime.models < audited.models < 0.6 * population.models


def test_split_scheme_tables_on_pools_with_known_answers(trials):
    true = np.array([0.10, 0.06])
    trial = replace(
        trials[0],
        pool=pool_with_gaps([0.01, 0.05], true),
        default_pool=pool_with_gaps([0.09, 0.05], true, audit_gaps=true + 0.02),
    )
    gain = paper.gain_table([trial]).loc["Adult", "LR"]
    assert gain["true gain: paper"] == "−0.020"
    assert gain["true gain: default"] == "0.020"
    assert gain["winner's gap: default less paper"] == "−0.040"
    error = paper.error_table([trial]).loc["Adult", "LR"]
    assert error["paper's test set: bias"] == "−0.090"
    assert error["validation set: bias"] == "−0.010"
    assert error["audit set: bias"] == error["audit set: RMSE"] == "0.020"
    assert error["audit interval covers"] == "0.00"


def test_standard_errors_are_over_samples(trials):
    two = [replace(trials[0], pool=pool_with_gaps([g, g], [g, g])) for g in (0.1, 0.2)]
    assert paper.models_table(two).loc[("Adult", "LR"), "gap"] == "0.150 ± 0.050"


def test_a_run_on_fewer_samples_is_the_start_of_the_whole_one(trials, cache):
    fewer = paper.run_trials("tiny", samples=1, cache=cache)
    first = [trial for trial in trials if trial.repeat == 0]
    assert len(fewer) == 3
    assert paper.cost_table(fewer).equals(paper.cost_table(first))


@needs_lightgbm
def test_real_searches_are_compared_seed_by_seed():
    adult = load_adult(subset="test")
    small = Bunch(
        **{key: adult[key][:2_000] for key in ("data", "target", "sensitive_features")}
    )
    searches = list(run_real_searches({"Adult": (small, "sex")}, 1, gamma=0.5))
    anytime, audited = (search["models"] for search in searches[:2])
    row = real_searches_table(searches).loc["Adult", "subsamples"]
    assert row["certified"] == "2 of 2"
    assert row["audited ÷ anytime"] == f"{audited / anytime:.2f}"


def test_the_command_prints_the_tables_and_draws_the_figures(
    trials, cache, tmp_path, capsys
):
    folders = ["--cache", str(cache), "--figures", str(tmp_path)]
    main(["--size", "tiny", "--jobs", "1", *folders])
    printed = capsys.readouterr().out
    assert printed.count("## ") == 10
    assert "nan" not in printed
    gap = paper.models_table(trials).loc[("Adult", "RF"), "gap"]
    assert f"| Adult | RF | 2 × 6 | {gap} |" in printed
    for name in ("tradeoff", "bound", "selection-effect"):
        assert imread(tmp_path / f"paper-{name}.png").std() > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--data", "."], "has no acs_2018_national.csv.gz"),
        (["--size", "huge"], "invalid choice"),
        (["--samples", "0"], "--samples must be 1 or more"),
        (["--jobs", "0"], "--jobs must be 1 or more"),
        (["--figures", "a file"], "cannot make the folder a file"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(
    arguments, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a file").touch()
    with pytest.raises(SystemExit):
        main(["--size", "tiny", "--cache", "cache", *arguments])
    assert message in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.npz"))
