"""The paper of a MAIHDA. Its figures are held to lme4's, to pandas' counts and to the result's own tables."""

import json
import re
import shutil
import subprocess
import zipfile
from functools import cache
from io import BytesIO
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import stratalens as sl
from stratalens.core.data.labels import Labels, factors_of
from stratalens.core.output.tables.typesetting import Column, Typeset
from stratalens.core.output.tables.widths import laid_out

R = json.loads((Path(__file__).parents[1] / "tables" / "tables_reference.json").read_text())
SAVED = Path(__file__).parents[3] / "saved"
LABELS = {"adl": "Disability", "odd": "Odd one out", "age": "Age", "gender": "Gender", "region": "Region"}
STRATA = "(1 | sex:race:edu)"
NUMBER = re.compile(r"[−+]?[\d,]*\.?\d+")


@pytest.fixture
def figures(monkeypatch):
    """The kinds that are drawn, at first none. Figures take most of a report's time."""
    kinds, offered = [], sl.Result.plot_kinds
    monkeypatch.setattr(
        sl.Result, "plot_kinds", lambda self: [each for each in offered(self) if each in kinds]
    )
    return kinds


@pytest.fixture
def page(tmp_path, figures):
    def of(result, **options):
        result.report(tmp_path / "paper.html", **options)
        return BeautifulSoup((tmp_path / "paper.html").read_text("utf-8"), "html.parser")

    return of


@cache
def nmes():
    data = sl.datasets.load("nmes")
    return data.assign(odd=np.where((data.medicaid == "yes") != (data.gender == "male"), "yes", "no"))


@cache
def disability():
    return sl.maihda("adl ~ age + (1 | gender:odd:region)", nmes(), method="ml", labels=LABELS)


def rows(page, number):
    table = page.find(id=f"table-{number}").parent
    return [[cell.text for cell in row.select("th, td")] for row in table.select("tbody tr")]


def cells(page, number):
    """By "section: label", or by the label alone outside a section."""
    found, section = {}, ""
    for row in page.find(id=f"table-{number}").parent.select("tbody tr"):
        first, *rest = row.select("th, td")
        if not rest:
            section = first.text
        else:
            found[f"{section}: " * ("indented" in first["class"]) + first.text] = [each.text for each in rest]
    return found


def numbers(text):
    return [float(each.replace("−", "-").replace(",", "")) for each in NUMBER.findall(text)]


def test_the_model_table_has_lme4s_odds_ratios_under_their_variables(page):
    report, theirs = page(disability()), R["logit"]
    table = cells(report, 3)
    ratios = dict(
        zip(disability().fixed_effects().index, np.exp(theirs["adjusted"]["coefficients"]), strict=True)
    )
    for row, term in (("Age", "age"), ("Gender: male", "gender[male]"), ("Odd one out: yes", "odd[yes]")):
        assert numbers(table[row][1])[0] == pytest.approx(ratios[term], abs=0.006)
    assert table["Gender: female (reference)"] == ["", "1"]
    null, adjusted = (theirs[model]["variance"] for model in ("null", "adjusted"))
    assert list(map(float, table["Variances: Between strata"])) == pytest.approx([null, adjusted], abs=0.001)
    assert table["Variances: Within strata"] == ["3.29", "3.29"]
    assert table["Variation between strata: VPC, %"][0] == f"{100 * null / (null + np.pi**2 / 3):.1f}"
    assert table["Variation between strata: PCV, %"] == ["", f"{100 * (1 - adjusted / null):.1f}"]
    assert table["People; strata"] == ["4,406; 16"] * 2
    assert "Adjusted model, OR (95% CI)" in report.text
    ours = disability().fixed_effects(exponentiate=True)["estimate"]
    assert ours.to_numpy() == pytest.approx(list(ratios.values()), rel=5e-3)


@pytest.mark.parametrize("model", [None, "null"])
def test_the_strata_are_ranked_by_lme4s_risks_in_the_model_that_was_asked_for(page, model):
    report = page(disability(), model=model)
    risks = pd.Series(R["logit"][model or "adjusted"]["value"]).sort_values(ascending=False)
    ends = [row for row in rows(report, 4) if len(row) > 1]
    assert [" ".join(row[1:4]) for row in ends] == [*risks.index[:6], *risks.index[-6:]]
    for row in ends:
        assert numbers(row[5])[0] == pytest.approx(100 * risks[name := " ".join(row[1:4])], abs=0.07)
        assert numbers(row[6])[0] == pytest.approx(100 * R["logit"]["adjusted"]["added"][name], abs=0.07)
    assert f"to {numbers(ends[0][5])[0]}% (95% CI" in report.main.text
    assert f"the {model or 'adjusted'} model predicts" in report.main.text


def test_the_sample_and_its_strata_are_counted_as_pandas_counts_them(survey, page):
    data = survey(400).query("not (sex == 'male' and race == 'c' and edu == 4)")
    data = data.assign(age=data["age"].mask(np.arange(len(data)) < 7), w=1 + (data["race"] == "b"))
    report = page(sl.maihda(f"event ~ age + smoker + {STRATA}", data, method="reml", sampling_weights="w"))
    kept, table = data.dropna(), cells(report, 1)
    assert (table["People"][0], table["Records left out"][0]) == (str(len(kept)), "7")
    for row, chosen in (
        ("Event", kept["event"] == 1),
        ("Race: b", kept["race"] == "b"),
        ("Smoker: yes", kept["smoker"] == "yes"),
    ):
        assert table[row] == [
            f"{chosen.sum()} ({100 * chosen.mean():.1f})",
            f"{100 * np.average(chosen, weights=kept['w']):.1f}",
        ]
    assert table["Age, mean (SD)"][0] == f"{kept['age'].mean():.1f} ({kept['age'].std():.1f})"
    sizes = kept.groupby(["sex", "race", "edu"]).size()
    counts = [
        *((sizes >= least).sum() for least in (100, 50, 30, 20, 10)),
        (sizes < 10).sum(),
        24 - len(sizes),
        24,
    ]
    assert [row[1] for row in rows(report, 2)] == [f"{each} ({100 * each / 24:.1f})" for each in counts]
    assert counts[-2] > 0


def test_a_growth_model_counts_people_and_hides_by_people(page):
    psid = sl.datasets.load("psid").query("id <= 150").copy()
    psid["kind"] = np.where(psid["id"] == 1, "alone", psid["id"] % 3)
    result = sl.fit_maihda("log(wage) ~ (1 | gender:kind)", psid, id="id", time="year", method="reml")
    table = cells(report := page(result), 1)
    men = psid.query("gender == 'male'")["id"].nunique()
    assert (table["People"], table["Observations"]) == (["150"], ["1,050"])
    assert next(each for name, each in table.items() if name.endswith(": male")) == [
        f"{men} ({men / 1.5:.1f})"
    ]
    alone, *others = sorted(rows(report, "S1"), key=lambda row: row[2] != "alone")
    assert alone[2:5] == ["alone", "1", ""]
    assert any(row[4] for row in others)
    assert "male × alone" not in result.tables(suppress_below=2)["strata"].index


@pytest.mark.parametrize("adjust", [None, "none", "bonferroni"])
def test_the_report_flags_by_the_rule_that_was_asked_for_and_names_it(survey, page, adjust):
    data = survey(1500)
    # One interaction is large enough to pass any correction, and one only to pass none.
    for (sex, race, edu), size in {("male", "a", 1): 30, ("female", "b", 2): 14}.items():
        data.loc[(data["sex"] == sex) & (data["race"] == race) & (data["edu"] == edu), "y"] += size
    result = sl.maihda(f"y ~ {STRATA}", data, method="reml")
    p = result.interactions()["p_value"].sort_values().to_numpy()
    passing = np.flatnonzero(p <= 0.05 * np.arange(1, 25) / 24)
    expected = {
        None: passing.max(initial=-1) + 1,
        "none": (p < 0.05).sum(),
        "bonferroni": (p < 0.05 / 24).sum(),
    }
    assert expected["none"] > expected[None] > 0
    report = page(result, adjust=adjust)
    assert [row[-1] for row in rows(report, "S1")].count("yes") == expected[adjust]
    assert f"Of the 24 strata, {expected[adjust]} w" in report.main.text
    rule = {None: "Benjamini–Hochberg correction", "none": "with no correction", "bonferroni": "Bonferroni"}
    assert [words in report.main.text for words in rule.values()] == [each == adjust for each in rule]
    assert (f"{expected['none']} would be flagged without" in report.main.text) == (adjust != "none")


def test_a_posterior_and_a_bootstrap_make_one_report_that_says_why_their_flags_differ(survey, page):
    data, formula = survey(1500), f"y ~ {STRATA}"
    posterior = sl.maihda(formula, data, draws=300, chains=2, seed=1)
    bootstrap = sl.maihda(formula, data, method="reml", bootstrap=30, seed=1)
    report = page(sl.compare(a=posterior, b=bootstrap), adjust="bonferroni")
    vpcs = [numbers(each) for each in cells(report, 3)["Variation between strata: VPC, %"][::2]]
    assert posterior.summary().loc["vpc", "mcse_upper"] > 0.003  # so its tenths of a per cent are noise
    for printed, result, decimals in zip(vpcs, (posterior, bootstrap), (0, 1), strict=True):
        assert printed == list((100 * result.summary().loc["vpc"][:3]).round(decimals))
    assert [each.text for each in report.select("main h2")].count("Methods") == 1
    assert len(report.select("main .table")) == 4
    ours, theirs = (
        each.interactions(adjust="bonferroni")["flagged"].sum() for each in (posterior, bootstrap)
    )
    assert ours > theirs
    assert f"Of the 24 strata, {ours} were flagged" in report.main.text
    assert re.search(
        rf"REML bootstrap flags {theirs or 'none'}\b.*, because Wald tests are here corrected",
        report.main.text,
    )
    medians = posterior.summary()["estimate"]
    other = 100 * (1 - medians["var_stratum_adjusted"] / medians["var_stratum"])
    assert f"one less the ratio of the two variances above is {other:.1f}%" in report.main.text


def test_hidden_strata_stay_in_the_fit_and_out_of_every_table_and_file(survey, page, tmp_path):
    data = survey().assign(race=lambda d: d["race"].mask(d.index < 6, "rare"))
    data.loc[:5, "sex"] = "male"
    result = sl.maihda("y ~ (1 | sex:race)", data, method="reml", suppress_below=10)
    plain = sl.maihda("y ~ (1 | sex:race)", data, method="reml")
    pd.testing.assert_frame_equal(result.summary(), plain.summary())
    result.save(tmp_path / "kept.nc")
    for shown, options in ((sl.load(tmp_path / "kept.nc"), {}), (plain, {"suppress_below": 10})):
        report = page(shown, **options)
        assert "rare" not in [row[2] for row in rows(report, 4) + rows(report, "S1")]
        assert cells(report, 1)["Race: rare"] == ["<10"]
        assert "1 with fewer than 10 members is in the fit but not shown" in report.main.text
        shown.export(tmp_path / "t.xlsx", **options)
        shown.report(tmp_path / "paper.docx", **options)
        for book in ("t.xlsx", "paper-supplement.xlsx"):
            sheets = pd.read_excel(tmp_path / book, sheet_name=None, engine="openpyxl")
            assert [len(sheets[name]) for name in ("strata", "interactions")] == [6, 6]
    assert len(result.tables(suppress_below=0)["strata"]) == len(plain.strata()) == 7
    with pytest.raises(sl.InputError, match="all would be hidden"):
        plain.tables(suppress_below=1000)


def test_by_default_only_what_was_observed_in_a_tiny_stratum_is_hidden(survey, page):
    data = pd.concat([survey(), pd.DataFrame({"sex": ["male"], "race": ["alone"], "y": [123.0]})])
    result = sl.maihda("y ~ (1 | sex:race)", data, method="reml")
    observed = {tuple(row[1:3]): row[4] for row in rows(page(result), "S1")}
    assert observed["male", "alone"] == ""
    assert observed["male", "a"] == f"{data.query('sex == "male" and race == "a"')['y'].mean():.1f}"
    assert "123.0" in [row[4] for row in rows(page(result, suppress_below=0), "S1")]
    assert result.strata().loc["male × alone", "observed"] == pytest.approx(123)


def test_each_of_several_outcomes_has_its_own_rows_family_and_result(survey, page, tmp_path):
    data = survey().assign(y=lambda d: d["y"].mask(d.index < 50))
    both = sl.maihda(f"c(y, visits) ~ age + {STRATA}", data, method="reml", family={"visits": "poisson"})
    both.save(tmp_path / "both.nc")
    for name, family in (("y", None), ("visits", "poisson")):
        alone = sl.maihda(f"{name} ~ age + {STRATA}", data, method="reml", family=family)
        for result in (both, sl.load(tmp_path / "both.nc")):
            pd.testing.assert_frame_equal(result.results[name].strata(), alone.strata())
            assert result.summary().loc[("vpc", name), "estimate"] == alone.summary().loc["vpc", "estimate"]
            assert (
                result.table().loc[("fixed", "age"), f"{name}_adjusted"]
                == alone.fixed_effects()["estimate"]["age"]
            )
    assert both.results["y"].predict()["estimate"].count() == 550
    report = page(both)
    assert cells(report, 3)["People; strata"] == ["550; 24"] * 2 + ["600; 24"] * 2
    assert cells(report, 1)["Records left out"] == ["50", "0"]
    assert report.find(id="table-4a")
    assert report.find(id="table-4b")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("c(y, y)", {}, "lists an outcome twice"),
        ("c(y, evnt)", {}, "For the outcome 'evnt'.*Did you mean 'event'"),
        ("c(y, event)", {"family": {"evnt": "binomial"}}, "Did you mean 'event'"),
        ("c(y, event)", {"family": ["gaussian"]}, "Give one for each"),
        ("y", {"labels": {"rase": "Race"}}, "In labels=.*Did you mean 'race'"),
        ("y", {"suppress_below": -1}, "suppress_below must be a whole number"),
    ],
)
def test_bad_input_is_named(survey, formula, options, message):
    with pytest.raises(sl.InputError, match=message):
        sl.maihda(f"{formula} ~ {STRATA}", survey(), method="reml", **options)


def test_a_choice_that_cannot_be_followed_is_refused_and_writes_nothing(tmp_path):
    with pytest.raises(sl.InputError, match="Did you mean 'adjusted'"):
        disability().report(tmp_path / "a.docx", model="adjustd")
    with pytest.raises(sl.InputError, match="Did you mean 'holm'"):
        disability().export(tmp_path / "a.docx", adjust="holms")
    with pytest.raises(sl.InputError, match="applies only to a MAIHDA"):
        sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28)).report(tmp_path / "a.html", model="null")
    with pytest.raises(sl.InputError, match="no odds, rate or hazard ratio"):
        sl.load(SAVED / "format_1" / "maihda_bootstrap.nc").fixed_effects(exponentiate=True)
    assert not list(tmp_path.iterdir())


def test_the_auc_is_not_said_to_hold_the_contexts_that_it_leaves_out(survey, page):
    result = sl.maihda(
        f"event ~ {STRATA}", survey().assign(school=np.arange(600) % 12), method="reml", context="school"
    )
    assert re.search(
        rf"The strata alone discriminated \w+ .*\[AUC\] {result.summary()['estimate']['auc']:.2f}\)",
        page(result).main.text,
    )


def test_variables_that_share_a_label_keep_a_row_or_a_column_each(survey, page):
    data = survey().assign(z=lambda d: d["y"] ** 2, height=np.arange(600) % 7, Height=np.arange(600) % 11)
    labels = {"y": "Score", "z": "Score", "age": "Same", "visits": "Same"}
    both = sl.maihda(
        f"c(y, z) ~ age + visits + height + Height + {STRATA}", data, method="reml", labels=labels
    )
    table = cells(page(both), 3)
    for row, term in {
        "Same (age)": "age",
        "Same (visits)": "visits",
        "height": "height",
        "Height": "Height",
    }.items():
        expected = [each.fixed_effects()["estimate"][term] for each in both.results.values()]
        for cell, value in zip(table[row][1::2], expected, strict=True):
            assert numbers(cell)[0] == round(value, len(cell.split()[0].partition(".")[2]))


def test_a_likely_missing_code_stands_above_the_findings(survey, page):
    data = survey().assign(age=lambda d: d["age"].mask(d.index < 9, -9))
    report = page(sl.maihda(f"y ~ age + {STRATA}", data, method="reml", labels={"age": "Age in years"}))
    assert report.main.p["class"] == ["doubt"]
    assert "In “Age in years”, -9 is used as a number" in report.main.p.text


def test_word_has_real_tables_captions_and_figures_of_300_dots_an_inch(figures, page, tmp_path):
    figures += ["predicted", "interactions"]
    disability().report(tmp_path / "paper.docx")
    document = docx.Document(tmp_path / "paper.docx")
    figures.clear()
    report = page(disability())
    for number, table in enumerate(document.tables[:4], start=1):
        found = [[cell.text.replace("\n", " ") for cell in row.cells] for row in table.rows[1:]]
        assert [row[:1] if len(set(row)) == 1 else row for row in found] == rows(report, number)
    leads = [
        each.runs[0].text.strip()
        for each in document.paragraphs
        if each.style.name in ("Caption", "Figure Legend")
    ]
    assert leads[:7] == [
        "Table 1.",
        "Table 2.",
        "Table 3.",
        "Table 4.",
        "Figure 1.",
        "Figure 2.",
        "Table S1.",
    ]
    assert len(document.inline_shapes) == 2
    with zipfile.ZipFile(tmp_path / "paper.docx") as file:
        for place, shape in enumerate(document.inline_shapes, start=1):
            assert (
                Image.open(BytesIO(file.read(f"word/media/image{place}.png"))).width / shape.width.inches
                >= 299.5
            )
    strata = pd.read_excel(tmp_path / "paper-supplement.xlsx", "strata", engine="openpyxl")
    assert strata["estimate"].to_numpy() == pytest.approx(
        disability().strata("adjusted")["estimate"].to_numpy()
    )


def test_latex_is_a_whole_document_with_its_figures_beside_it(figures, tmp_path):
    figures.append("predicted")
    labels = LABELS | {"odd": "50%_&$ #1 \\input{x} ~^ ≥θ"}
    sl.maihda("adl ~ (1 | gender:odd:region)", nmes(), method="reml", labels=labels).report(
        tmp_path / "my_paper.tex"
    )
    assert {each.name for each in tmp_path.iterdir()} == {
        "my_paper.tex",
        "my_paper-supplement.xlsx",
        "my-paper-figure-1.pdf",
    }
    if not shutil.which("pdflatex"):
        pytest.skip("pdfLaTeX is not installed")
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "my_paper.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert run.returncode == 0, run.stdout[-600:]


@pytest.mark.parametrize("theirs", ["paper-supplement.xlsx", "paper-figure-1.pdf"])
def test_a_report_replaces_its_own_side_files_and_no_others(figures, tmp_path, theirs):
    figures.append("predicted")
    disability().report(tmp_path / "paper.tex")
    disability().report(tmp_path / "paper.tex", model="null")
    (tmp_path / theirs).write_text("the user's own")
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    with pytest.raises(sl.InputError, match="which another file has"):
        disability().report(tmp_path / "paper.tex")
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def test_an_export_prints_the_papers_tables_and_a_workbook_keeps_every_digit(tmp_path):
    disability().export(tmp_path / "t.md")
    text = (tmp_path / "t.md").read_text("utf-8")
    assert "**Table 3. Multilevel logistic models of “disability: limited”**" in text
    assert "Risk, % (95% CI)" in text
    sl.export_table(disability().strata(), tmp_path / "s.md")
    heading, _, first = (tmp_path / "s.md").read_text("utf-8").splitlines()[:3]
    assert heading.startswith("| Gender | Odd one out | Region | n | Observed, % | Estimate, % (95% CI) |")
    assert f"| {100 * max(R['logit']['null']['value'].values()):.1f} (" in first
    disability().export(tmp_path / "t.csv", table="fixed_effects")
    written = pd.read_csv(tmp_path / "t.csv", float_precision="round_trip")
    assert written["estimate"].tolist() == disability().fixed_effects()["estimate"].tolist()


def test_strata_are_named_so_that_they_can_be_read_alone():
    dimensions = {
        "sex": ["women", "men"],
        "married": ["no", "yes"],
        "race": ["Black", "White", "Other"],
        "inc": ["Low", "High"],
    }
    words = Labels({"inc": "Household income", "married": "Being married"}).levels(dimensions)
    assert [list(each.values()) for each in words.values()] == [
        ["women", "men"],
        ["married: no", "married: yes"],
        ["Black", "White", "race: Other"],
        ["household income: Low", "household income: High"],
    ]


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["age", "log(x + 1)", "`a:b`", "I(x %in% 1:3)"]),
            st.none() | st.text("ab: (,-<", min_size=1),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_a_coefficients_name_gives_back_its_factors(factors):
    assert (
        factors_of(":".join(term + f"[{level}]" * (level is not None) for term, level in factors)) == factors
    )


@given(st.integers(1, 14), st.integers(1, 6), st.integers(70, 120))
def test_a_table_of_any_width_keeps_every_column_and_breaks_no_number(count, digits, line):
    cell = f"{'1' * digits}.25 (−{'2' * digits}.50 to {'3' * digits}.75)"
    columns = [Column(f"Model {each}, OR (95% CI)", [cell]) for each in range(count)]
    parts = laid_out(
        Typeset("Wide", [Column("", ["A long label of several words"], True), *columns], ["Note"]), line
    )
    assert [each for part in parts for each in part.table.columns[1:]] == columns
    for part in parts:
        assert sum(part.widths) <= line + 1e-6
        longest = max(sum(map(str.isdigit, each)) for each in part.lines(columns[0], cell))
        assert min(part.widths[1:]) > longest + 2


@pytest.mark.parametrize("path", sorted(SAVED.glob("format_2/*.nc")), ids=lambda path: path.stem)
def test_a_typeset_summary_has_a_row_for_every_quantity(path, tmp_path):
    (result := sl.load(path)).export(tmp_path / "t.md", table="summary")
    lines = (tmp_path / "t.md").read_text("utf-8").splitlines()
    assert sum(line.startswith("| ") for line in lines) == len(result.summary()) + 2
