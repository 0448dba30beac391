"""Reports, the tables of each kind of result, and the recorded call."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import stratalens as sl
from stratalens.cli import main
from stratalens.core.output.tables.headings import spelled_out
from stratalens.intersectional.result import MaihdaResult

SAVED = Path(__file__).parents[1] / "saved" / "format_1"
ARMS = {"vaccinated": (4, 24), "control": (12, 28)}
FORMULA = "y ~ (1 | sex:race)"


@pytest.fixture
def no_figures(monkeypatch):
    """Figures take most of a report's time."""
    monkeypatch.setattr(sl.Result, "plot_kinds", lambda self: [])
    monkeypatch.setattr(MaihdaResult, "_complete_tree", lambda self: self.tree)


@pytest.fixture
def page(tmp_path):
    def of(result, **options):
        result.report(tmp_path / "report.html", **options)
        return read(tmp_path / "report.html")

    return of


def read(path):
    return BeautifulSoup(path.read_text("utf-8"), "html.parser")


def section(page, name):
    texts = []
    for each in page.find(id=name).find_next_siblings():
        if each.name == "h2":
            break
        texts.append(each.get_text())
    return " ".join(texts)


def rows_of(page, caption, by=0):
    """A table's rows by their first cell or else their place, each as a dict by heading."""
    table = next(each for each in page.select(".table") if caption in each.select_one(".caption").text)
    headings = [each.text for each in table.select("th")]
    rows = [[cell.text for cell in row.select("td")] for row in table.select("tbody tr")]
    return {
        at if by is None else row[by]: dict(zip(headings, row, strict=True)) for at, row in enumerate(rows)
    }


def rerun(page, **names):
    exec(page.select("code")[-1].text, names)
    return names["result"]


@pytest.mark.parametrize("saved", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
def test_every_kind_that_was_saved_without_a_call_has_tables_and_a_report(saved, page, no_figures, tmp_path):
    result = sl.load(saved)
    result.export(tmp_path / "summary.csv")
    written, expected = pd.read_csv(tmp_path / "summary.csv"), pd.read_csv(saved.with_suffix(".csv"))
    written = written.drop(columns=["mcse_lower", "mcse_upper"], errors="ignore")
    pd.testing.assert_frame_equal(written, expected, check_dtype=False)
    result.export(tmp_path / "tables.xlsx")
    assert list(pd.read_excel(tmp_path / "tables.xlsx", sheet_name=None, engine="openpyxl")) == [
        *result.tables(),
        "notes",
    ]
    report = page(result)
    assert "No call is recorded" in section(report, "reproducing")
    assert len(section(report, "methods")) > 200
    assert len(section(report, "findings").partition("Table 1")[0]) > 15
    assert all(spelled_out(note) in report.text for note in result.notes)


def test_a_saved_copy_gives_the_same_tables_and_the_same_self_contained_report(survey, tmp_path, monkeypatch):
    kinds = {"vpc", "roc", "predictive_check"}  # the last two come from the rows, which are not saved
    offered = sl.Result.plot_kinds
    monkeypatch.setattr(
        sl.Result, "plot_kinds", lambda self: [each for each in offered(self) if each in kinds]
    )
    fitted = sl.maihda("event ~ (1 | sex:race)", survey(), method="reml")
    fitted.report(tmp_path / "fitted.html")
    fitted.save(tmp_path / "saved.nc")
    main(
        [
            "report",
            str(tmp_path / "saved.nc"),
            str(tmp_path / "saved.html"),
            "--export",
            str(tmp_path / "saved.md"),
        ]
    )
    fitted.export(tmp_path / "fitted.md")
    for suffix in ("html", "md"):
        assert (tmp_path / f"saved.{suffix}").read_bytes() == (tmp_path / f"fitted.{suffix}").read_bytes()
    for name, table in sl.load(tmp_path / "saved.nc").tables().items():
        pd.testing.assert_frame_equal(table, fitted.tables()[name], check_exact=True)
    report = read(tmp_path / "saved.html")
    images = report.select("img")
    assert len(images) == len(kinds)
    assert all(
        each["src"].startswith("data:image/png;base64,iVBOR") and " " in each["alt"] for each in images
    )
    assert not report.select("script, link, iframe, a:not([href^='#'])")


def mean_of(table):
    return table["y"].mean()


def draw(rng):
    return rng.normal()


def bracket(x):
    return {"mean": (x, x - 2, x + 2)}


CALLS = {
    "maihda": lambda d: sl.maihda(FORMULA, d, method="reml", bootstrap=np.int64(10), progress=print),
    "fit_maihda": lambda d: sl.fit_maihda(data=d, formula=FORMULA, method="ml", context=["smoker"]),
    "stepwise": lambda d: sl.stepwise_pcv(FORMULA, d, steps=("race",), method="reml", bootstrap=5),
    "shapley": lambda d: sl.shapley_pcv(FORMULA, d, method="reml"),
    "describe": lambda d: sl.describe(FORMULA, d, min_n=70),
    "models": lambda d: sl.compare_models(**{"it's": sl.maihda(FORMULA, d, method="ml")}, criteria=False),
    "pf": lambda d: sl.prevented_fraction(**ARMS, method="bayes", priors={"control": "Beta(2, 3)"}),
    "stratified": lambda d: sl.stratified_pf("event ~ smoker + race", d, vaccinated="yes", control="no"),
    "clustered": lambda d: sl.clustered_pf(
        vaccinated=np.array([(1, 9), (3, 8)]), control=[(5, 9), (8, 9)], df=math.inf
    ),
    "incidence": lambda d: sl.incidence_pf(vaccinated=(7, 1520.5), control=(31, 1380.25), level=0.9),
    "paired_pf": lambda d: sl.paired_pf(both=5, control_only=17, vaccinated_only=3, neither=0),
    "mf": lambda d: sl.mitigated_fraction(
        "y ~ smoker + race", d, vaccinated="yes", control="no", bootstrap=20
    ),
    "paired_mf": lambda d: sl.paired_mf(
        control_worse=9, tied=0, vaccinated_worse=3, method="bayes", draws=20
    ),
    "shift": lambda d: sl.hodges_lehmann("y ~ smoker", d, vaccinated="yes", control="no", bootstrap=20),
    "multistage": lambda d: sl.multistage_bootstrap(d, mean_of, levels="edu", replicates=5),
    "study": lambda d: sl.simulate.study(draw, bracket, truth={"mean": 0}, replicates=5),
    "compare": lambda d: sl.compare(
        score=sl.prevented_fraction(**ARMS), bayes=sl.prevented_fraction(**ARMS, method="bayes")
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_call_in_the_report_repeats_the_result(name, survey, page, no_figures):
    result = CALLS[name](survey())
    again = rerun(page(result), data=survey(), statistic=mean_of, generate=draw, analyse=bracket)
    pd.testing.assert_frame_equal(again.summary(), result.summary(), check_exact=True)


def test_results_of_different_tables_do_not_share_one_name_for_them(survey, page, no_figures):
    tables = {"data_1": survey(seed=1), "data_2": survey(seed=2)}
    both = sl.compare(**{name: sl.fit_maihda(FORMULA, each, method="ml") for name, each in tables.items()})
    pd.testing.assert_frame_equal(rerun(page(both), **tables).summary(), both.summary())


def test_a_file_is_named_without_its_folders_and_with_its_options(
    survey, page, no_figures, tmp_path, monkeypatch
):
    data = survey()
    data.loc[:49, "y"] = -99
    data.to_csv(file := tmp_path / "survey.csv", index=False)
    main(["describe", str(file), FORMULA, "--na-values", "-99", "--report", str(tmp_path / "command.html")])
    monkeypatch.chdir(tmp_path)
    for report, rows in ((read(tmp_path / "command.html"), 550), (page(sl.describe(FORMULA, file)), 600)):
        assert tmp_path.name not in str(report)
        assert rerun(report).summary().loc["n_rows", "estimate"] == rows


def test_a_trial_hides_nothing_unless_it_is_asked_to(page, no_figures):
    severity = sl.mitigated_fraction(vaccinated=[777.0], control=[881, 882, 883, 884, 999], seed=1)
    assert rows_of(page(severity), "medians")["All"]["Median, vaccinated"] == "777"
    report = page(severity, suppress_below=5)
    assert not [each for each in ("777", "881", "999") if each in report.body.text]
    assert rows_of(report, "medians")["All"]["Median, control"] == "883"
    cases = sl.stratified_pf(vaccinated=[(1, 10), (1, 1)], control=[(5, 10), (4, 9)])
    assert [row["Vaccinated cases"] for row in rows_of(page(cases), "each stratum").values()] == ["1", "1"]
    report = page(cases, suppress_below=5)
    assert [row["Vaccinated cases"] for row in rows_of(report, "each stratum").values()] == ["1", ""]
    assert "(1, 1)" not in report.code.text
    assert cases.tables(suppress_below=5)["counts"]["vaccinated_cases"].isna().tolist() == [False, True]


def test_labels_stay_text_in_the_report_and_on_the_terminal(survey, no_figures, tmp_path, capsys):
    labels = ["<b>x</b>", "=1+1", "[red]", "$10k-$20k", "a|b", "50%_&amp;", "女性", "\x1b[31m"]
    data = survey().assign(race=np.resize(labels, 600))
    data.to_parquet(file := tmp_path / "<b>.parquet")
    report = tmp_path / "report.html"
    main(["maihda", str(file), FORMULA, "--method", "reml", "--show", "strata", "--report", str(report)])
    expected = {f"{sex} × {each}" for sex in ("female", "male") for each in [*labels[:-1], r"\x1b[31m"]}
    found = {
        f"{row['Sex']} × {row['Race']}" for row in rows_of(read(report), "highest first", by=None).values()
    }
    assert found == expected
    assert "<b>.parquet" in read(report).code.text
    printed = capsys.readouterr().out
    assert all(f"{each}".casefold() in printed.casefold() for each in [*labels[:-1], r"\x1b[31m"])
    assert "\x1b" not in printed + report.read_text("utf-8")


def test_the_methods_are_those_of_the_very_fit(survey, page, no_figures):
    posterior = page(sl.load(SAVED / "maihda_posterior.nc"))
    assert "20 draws from each of 2 chains" in section(posterior, "methods")
    assert "half-Student-t with ν = 3 and σ = 13.5" in section(posterior, "methods")
    assert "fit is doubtful" in posterior.select_one(".doubt").text
    bootstrap = page(sl.load(SAVED / "maihda_bootstrap.nc"))
    assert "parametric bootstrap (Efron and Tibshirani 1993) of 20 replicates" in section(
        bootstrap, "methods"
    )
    assert "R-hat" not in bootstrap.text
    assert all(f"{level} (reference)" in bootstrap.main.text for level in ("female", "no"))
    assert not bootstrap.select(".doubt")
    cited = [each.text.split()[0] for each in bootstrap.select(".references li")]
    assert cited == ["Benjamini", "Efron", "Evans", "Evans", "Merlo", "Patterson"]
    options = {"method": "ml", "link": "probit", "sampling_weights": "age", "bootstrap": 10, "level": 0.9}
    weighted = page(sl.maihda("event ~ (1 | sex:race)", survey(), **options))
    for phrase in (
        "taken as 1 on the latent",
        "90% confidence intervals are design-based",
        "599 degrees",
        "Rao and Wu",
    ):
        assert phrase in section(weighted, "methods")
    assert "REML" not in section(weighted, "methods")
    assert "PCV is too high" in weighted.select_one(".doubt").text


@pytest.mark.parametrize(
    ("cases", "said"), [(2, "wholly above 0"), (20, "includes 0"), (38, "wholly below 0")]
)
def test_the_findings_say_which_side_of_no_effect_the_interval_lies(cases, said, page, no_figures):
    assert said in section(page(sl.prevented_fraction(vaccinated=(cases, 40), control=(20, 40))), "findings")


def test_a_table_that_is_cut_short_says_so(page, no_figures):
    report = page(sl.stratified_pf(vaccinated=[(1, 10)] * 1001, control=[(2, 10)] * 1001, method="mh"))
    assert len(rows_of(report, "each stratum")) == 1000
    assert "first and last 500 of 1,001 rows" in report.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--export", "survey.csv"], "would replace the data file"),
        (["--report", "out.pdf"], "must end in .html"),
        (["--export", "out.pdf"], "End it in one of"),
        (["--report", "absent/out.html"], "does not exist"),
        (["--report", "out.html", "--save", "out.html"], "name the same file"),
    ],
)
def test_bad_targets_are_refused_before_the_data_are_read(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("survey.csv").write_text("not a table")
    with pytest.raises(SystemExit, match="2"):
        main(["maihda", "survey.csv", FORMULA, *options])
    assert message in capsys.readouterr().err
    assert [each.read_text() for each in tmp_path.iterdir()] == ["not a table"]
