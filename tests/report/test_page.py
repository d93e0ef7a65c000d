import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib as mpl
import pytest

from ldasearch import Certificate
from ldasearch.certificate._parts import GroupAudit
from tests.report.certificates import AWKWARD_NAMES, CASES, case
from tests.report.pages import Reading, page_of, texts_in

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def read(name):
    return Reading(page_of(name))


def edited(name, change):
    fields = json.loads(case(name).to_json())
    change(fields)
    return Certificate.from_json(json.dumps(fields))


def printed_sentences(certificate):
    """Return the lines of the printed summary, but for its table."""
    lines, in_table = [], False
    for line in str(certificate).splitlines():
        in_table = line.startswith("     ") or (in_table and line.startswith("  "))
        if line and not in_table:
            lines.append(line.removeprefix("- ").strip())
    return lines


@pytest.mark.parametrize("name", CASES)
def test_page_and_notebook_say_all_that_the_print_says(name):
    sentences = printed_sentences(case(name))
    assert len(sentences) > 8
    for html in (page_of(name), case(name)._repr_html_()):
        text = Reading(html).text
        assert [sentence for sentence in sentences if sentence not in text] == []


def test_the_sections_come_in_the_order_that_a_reader_needs():
    text = read("certified").text
    headings = ["CERTIFIED:", "What is claimed", "What is not claimed", "Audit on"]
    headings += ["The plots", "The procedure", "How to verify", "cannot detect"]
    assert sorted(headings, key=text.index) == headings


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("certified", "Certified:"),
        ("empty", "Certified, but empty:"),
        ("uncertified", "NOT CERTIFIED:"),
        ("refuted", "NOT CERTIFIED:"),
    ],
)
def test_the_title_gives_the_verdict(name, title):
    assert f"<title>{title}" in page_of(name)
    assert ("What is claimed" in read(name).text) == case(name).certified


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("uncertified", lambda c: c.update(certified=True, stop_reason="bound")),
        ("certified", lambda c: c.update(gamma=0.001)),
        ("certified", lambda c: c.update(draws=[])),
        ("certified", lambda c: c.update(rule="CERTIFIED <b>")),
        ("certified", lambda c: c["audit"].update(disparity=0.01)),
        ("certified", lambda c: c["audit"]["baseline"]["groups"].reverse()),
    ],
)
def test_a_certificate_that_does_not_verify_shows_no_claim(name, change):
    forged = edited(name, change)
    for html in (forged.to_html(), forged._repr_html_()):
        page = Reading(html)
        assert "NOT VERIFIED: do not rely on this certificate." in page.text
        assert "does not verify" in page.text
        assert "ran long enough" not in page.text
        assert "confidence" not in page.text
        assert not page.tags & {"table", "img", "b"}


def test_the_audit_tables_hold_the_audit():
    audit = case("certified").audit
    overview, groups, _ = read("certified").tables

    def gap(value, interval):
        return f"{100 * value:.1f} ({100 * interval[0]:.1f} to {100 * interval[1]:.1f})"

    def cells(group):
        low, high = (100 * end for end in group.selection_rate_interval)
        rate = f"{group.n_selected / group.n_rows:.1%} ({low:.1f} to {high:.1f})"
        return [str(group.n_selected), rate, f"{group.impact_ratio:.2f}"]

    for row, model in zip(overview[1:3], (audit, audit.baseline), strict=True):
        assert row[1:] == [
            gap(model.disparity, model.disparity_interval),
            f"{model.impact_ratio:.2f}",
            f"{model.selection_rate:.1%}",
            f"{model.score:.3f}",
        ]
    assert overview[3] == [
        "Reduction",
        gap(audit.reduction, audit.reduction_interval),
        "This interval is approximate.",
    ]
    assert groups[1:] == [
        ["a 180 rows", "Chosen", *cells(audit.groups[0])],
        ["Baseline", *cells(audit.baseline.groups[0])],
        ["b 120 rows", "Chosen", *cells(audit.groups[1])],
        ["Baseline", *cells(audit.baseline.groups[1])],
    ]


def test_reference_left_out_and_unknown_groups_are_marked():
    audit = case("ragged").audit
    rows = read("ragged").tables[1][1::2]
    a, b, c, _ = (group.n_rows for group in audit.groups)
    assert [row[0] for row in rows] == [
        f"a {a} rows, reference",
        f"b {b} rows",
        f"c {c} rows, left out of the gap",
        "d 0 rows, left out of the gap",
        f"Group not known {audit.n_unknown} rows",
    ]
    assert rows[3][2:] == ["0", "undefined", "undefined"]


def test_undefined_figures_are_not_shown_as_numbers():
    overview = read("undefined").tables[0]
    assert [row[1] for row in overview[1:]] == ["undefined"] * 3
    assert "Chosen model's gap undefined" in read("undefined").text


def test_intersections_are_added_up_by_each_attribute():
    groups = case("intersections").audit.baseline.groups
    _, by_region, by_age, by_both, _ = read("intersections").tables
    assert [len(table) for table in (by_region, by_age, by_both)] == [13, 9, 49]

    def total(age, count):
        return sum(getattr(g, count) for g in groups if g.name.endswith(age))

    ages = ["18-29", "30-44", "45-61", "62+"]
    rates = [total(age, "n_selected") / total(age, "n_rows") for age in ages]
    assert [row[0] for row in by_age[1::2]] == [
        f"{age} {total(age, 'n_rows')} rows" for age in ages
    ]
    assert by_age[2::2] == [
        ["Baseline", str(total(age, "n_selected")), f"{r:.1%}", f"{r / max(rates):.2f}"]
        for age, r in zip(ages, rates, strict=True)
    ]


@pytest.mark.parametrize("name", ["weighted intersections", "ambiguous intersections"])
def test_intersections_are_not_added_up_where_that_would_be_a_guess(name):
    assert "By intersection: x & y" in read(name).text
    assert "By x" not in read(name).text


def test_a_measure_on_true_outcomes_gets_its_own_table():
    group = case("equalized odds").audit.groups[0]
    hits, favourable = group.n_favourable_selected, group.n_favourable
    rest = f"{group.n_selected - hits} of {group.n_rows - favourable}"
    assert read("equalized odds").tables[2][1][2:] == [
        f"{hits / favourable:.1%} ({hits} of {favourable})",
        f"{group.false_positive_rate:.1%} ({rest})",
    ]
    assert "By true outcome" not in read("certified").text


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("weighted", "Shares and ratios are weighted; counts of rows are not."),
        ("weighted", "Each interval has about 95% confidence on its own"),
        ("extended", "Each interval has 98.75% confidence on its own"),
        ("ragged", "divided by the reference group's"),
        ("no audit", "there are no figures by group"),
        ("equalized odds", "the bound drops to the goal at the stop"),
        ("equal opportunity", "compares the first of these shares"),
        ("uncertified", "This search ended without being certified."),
        ("every status", "Not shown, because they failed or have no gap"),
    ],
)
def test_a_caveat_appears_only_where_it_applies(name, words):
    assert words in read(name).text
    assert words not in read("certified").text


def test_without_an_audit_there_are_two_plots():
    assert len(read("no audit").images) == 2
    assert len(read("certified").images) == 3


def test_the_procedure_is_given_in_full():
    c, text = case("every status"), read("every status").text
    procedure = c.procedure
    facts = [procedure.estimator, procedure.param_distributions, *procedure.varied]
    facts += [f"{k}={v}" for k, v in (procedure.settings | c.winner.params).items()]
    facts += [c.data.hash, f"seed {c.draws[c.winner.index].seed}", "scikit-learn"]
    assert [fact for fact in facts if fact not in text] == []


def test_verifying_with_data_is_offered_only_where_it_works():
    command = "ldasearch verify certificate.json"
    assert command in read("one draw").text
    assert "--data" not in read("one draw").text
    page = Reading(replace(case("one draw"), recipe="{}").to_html())
    assert f"{command} --data FILE" in page.text


def test_the_python_on_the_page_runs(tmp_path, monkeypatch):
    code = page_of("certified").split("<pre>")[2].partition("</pre>")[0]
    monkeypatch.chdir(tmp_path)
    file = tmp_path / "certificate.json"
    file.write_text(case("certified").to_json())
    exec(code, {})
    file.write_text(replace(case("certified"), bound=0.0).to_json())
    with pytest.raises(ValueError, match="does not verify"):
        exec(code, {})


def test_group_names_stay_text_in_tables_and_plots():
    page = read("awkward names")
    assert not page.tags & {"b", "script"}
    assert all(name in page.text for name in AWKWARD_NAMES)
    labels = set(texts_in(page.images[0]))
    assert {"<b>x</b>", "$a_b$ (reference)", "=1+1", "عربي"} <= labels


def test_every_text_field_is_escaped():
    markup = "<u>'\"$\\x{$\0\u202e\ud800"
    c = case("one draw")
    absent = GroupAudit(markup, 0, 0, None, (0.0, 1.0), *[None] * 5)
    baseline = replace(c.audit.baseline, groups=(*c.audit.baseline.groups, absent))
    c = replace(
        c,
        audit=replace(c.audit, groups=(*c.audit.groups, absent), baseline=baseline),
        objective=replace(c.objective, pos_label=markup, left_out=(markup,)),
        criteria=replace(c.criteria, scoring=markup),
        procedure=replace(
            c.procedure,
            estimator=markup,
            param_distributions=markup,
            baseline=2 * markup,
            varied=(markup,),
            settings=c.procedure.settings | {markup: markup},
            protected_features=(markup,),
        ),
        data=replace(c.data, hash=markup, sensitive_features=(markup,)),
        winner=replace(
            c.winner,
            params={markup: markup},
            noisy_group=markup,
            masked_features=(markup,),
        ),
        families=(replace(c.families[0], name=markup),),
        draws=(replace(c.draws[0], family=markup),),
        versions={markup: (markup, markup)},
    )
    shown = "<u>'\"$\\x{$\\x00\\u202e\\ud800"
    page, compact = c.to_html(), c._repr_html_()
    for html in (page, compact):
        assert "u" not in Reading(html).tags
        assert shown in Reading(html).text
        assert html.replace("\n", "").isprintable()
    assert shown in "".join(texts_in(Reading(page).images[1]))


def test_ten_thousand_draws_make_a_small_page():
    assert len(page_of("10,000 draws").encode()) < 300_000


def test_the_notebook_version_is_small_and_styles_nothing_else():
    html = case("intersections")._repr_html_()
    assert len(html) < 5000
    assert not Reading(html).tags & {"style", "script", "html", "img"}


def test_the_page_ignores_and_keeps_the_users_settings():
    expected, certificate = page_of("one draw"), case("one draw")
    theirs = {
        "text.usetex": True,
        "font.size": 30,
        "svg.fonttype": "path",
        "svg.image_inline": False,
        "axes.facecolor": "black",
        "axes.formatter.use_mathtext": True,
        "savefig.bbox": "tight",
    }
    with mpl.rc_context(theirs), ThreadPoolExecutor(2) as threads:
        pages = list(threads.map(Certificate.to_html, [certificate] * 2))
        assert {name: mpl.rcParams[name] for name in theirs} == theirs
    assert pages == [expected] * 2


def test_another_process_writes_the_same_page_without_pyplot_or_a_display():
    script = (
        "import sys, ldasearch\n"
        "html = ldasearch.Certificate.from_json(sys.stdin.read()).to_html()\n"
        "assert 'matplotlib.pyplot' not in sys.modules\n"
        "assert sys.modules['matplotlib'].get_backend().lower() == 'tkagg'\n"
        "sys.stdout.buffer.write(html.encode())"
    )
    result = subprocess.run(
        [sys.executable, "-c", script],
        input=case("one draw").to_json().encode(),
        env=os.environ | {"MPLBACKEND": "tkagg", "DISPLAY": ""},
        capture_output=True,
    )
    assert result.stdout.decode() == page_of("one draw"), result.stderr
