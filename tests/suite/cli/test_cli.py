import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import stratalens as sl
from stratalens.cli import main

FORMULA = "y ~ (1 | sex:race:edu)"


@pytest.fixture
def file(survey, tmp_path):
    data = survey().assign(
        one="x", same="y", flat=1.5, typed=lambda d: d.y.astype(object).where(d.index != 3, "refused")
    )
    data.to_csv(tmp_path / "survey.csv", index=False)
    return str(tmp_path / "survey.csv")


def test_the_tutorial_has_the_published_vpc_and_pcv(shared, capsys):
    formula = "HbA1c ~ (1 | sex:race:education:income:age)"
    main(["maihda", str(shared / "data/maihda/tutorial.dta"), formula, "--json", "--seed", "1"])
    summary = json.loads(capsys.readouterr().out)["summary"]
    assert summary["vpc"]["estimate"] == pytest.approx(0.094, abs=0.002)
    assert summary["pcv"]["estimate"] == pytest.approx(0.91, abs=0.01)
    assert summary["pcv_two_model"]["lower"] is None


def test_the_table_its_sentence_and_the_saved_file_agree(file, tmp_path, capsys):
    main(["maihda", file, FORMULA, "--draws", "200", "--save", str(tmp_path / "a.nc")])
    out, err = capsys.readouterr()
    vpc = sl.load(tmp_path / "a.nc").summary().loc["vpc"]
    assert vpc.mcse_upper > 0.003  # so the tenths of a per cent are noise
    said = f"{vpc.estimate:.0%} (95% credible interval [CrI] {vpc.lower:.0%} to {vpc.upper:.0%}) lay between"
    assert said in " ".join(out.split())
    assert f"{100 * vpc.estimate:.0f} ({100 * vpc.lower:.0f} to {100 * vpc.upper:.0f})" in out
    assert "Sampling the null model" in err
    assert "Chose the gaussian family" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["y ~ (1 | sex:rase)"], "Did you mean 'race'"),
        (["typed ~ (1 | sex:race)"], "first 'refused' in row 4"),
        (["y ~ (1 | one:same)"], "only one stratum"),
        (["flat ~ (1 | sex:race)"], "constant"),
        (["y ~ exec('1') + (1 | sex:race)"], "not code"),
        ([FORMULA, "--level", "95"], "between 0 and 1"),
        ([FORMULA, "--draws", "many"], "many"),
        ([FORMULA, "--prior", "HalfNormal(sigma=1)"], "name first"),
        ([FORMULA, "--save", "no/such/folder/a.nc"], "does not exist"),
        ([FORMULA, "--save", "FILE"], "would replace the data"),
        ([FORMULA, "--figure", "a.jpg"], "must end in .pdf, .svg or .png"),
        ([FORMULA, "--figure", "vpc=no/such/folder/a.pdf"], "does not exist"),
        ([FORMULA, "--figure", "a.pdf", "--figure", "vpc=a.pdf"], "the same file"),
    ],
)
def test_bad_input_exits_2_with_its_cause(file, capsys, arguments, message):
    with pytest.raises(SystemExit) as stop:
        main(["maihda", file, *(each.replace("FILE", file) for each in arguments)])
    out, err = capsys.readouterr()
    assert (stop.value.code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    "code", ["import stratalens", "from stratalens.cli import main; main(['maihda', '--help'])"]
)
def test_importing_and_help_load_nothing_heavy(code):
    check = f"{code}; import sys; print(sorted({{'pymc', 'pytensor', 'pandas'}} & set(sys.modules)))"
    run = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True, check=True)
    assert run.stdout.splitlines()[-1] == "[]"


def run(capsys, *words):
    main([*map(str, words), "--quiet"])
    return capsys.readouterr()


def test_json_has_each_outcome_with_its_own_family_and_tables(file, survey, capsys):
    flags = "--method reml --family visits=poisson --json --show ratios --margins sex --at age=50"
    formula = "~ age + (1 | sex:race:edu)"
    sides = ["--contrast", "sex=male,race=a,race=b", "everyone"]
    found = json.loads(run(capsys, "maihda", file, f"c(y, visits) {formula}", *flags.split(), *sides).out)
    assert list(found["outcomes"]) == ["y", "visits"]
    assert list(found["outcomes"]["y"]["tables"]) == ["fixed", "margins", "contrast"]
    alone, at = sl.maihda(f"visits {formula}", survey(), family="poisson", method="reml"), {"age": 50}
    expected = {
        "ratios": np.exp(alone.fixed_effects()["estimate"]),
        "margins": alone.margins("sex", at=at)["estimate"],
        "contrast": alone.contrast({"sex": "male", "race": ["a", "b"]}, {}, at=at)["estimate"],
    }
    for name, values in expected.items():
        rows = found["outcomes"]["visits"]["tables"][name]
        assert [row["estimate"] for row in rows] == pytest.approx(list(values))


@pytest.fixture(scope="module")
def saved(survey, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    sl.maihda(FORMULA, survey(), method="reml").save(path)
    return path


def test_an_export_of_a_saved_result_writes_no_page_and_follows_the_options(saved, tmp_path, capsys):
    saved.with_suffix(".html").write_text("mine")
    run(capsys, "report", saved, "--export", tmp_path / "t.xlsx", "--adjust", "none", "--suppress-below", 20)
    assert saved.with_suffix(".html").read_text() == "mine"
    table = pd.read_excel(tmp_path / "t.xlsx", sheet_name="interactions", header=None)
    table = table.set_axis(table[table.eq("p_value").any(axis=1)].iloc[0], axis=1)
    rows = table[pd.to_numeric(table["n"], errors="coerce").notna()]
    assert len(rows) == (sl.load(saved).strata()["n"] >= 20).sum() < 24
    assert rows["p_adjusted"].tolist() == rows["p_value"].tolist()


def test_figures_take_their_options_and_none_is_written_unless_all_can_be(saved, tmp_path, capsys):
    pdf, svg = tmp_path / "a.pdf", tmp_path / "b.svg"
    figures = ["--figure", pdf, "--figure", f"interactions={svg}"]
    with pytest.raises(SystemExit, match="2"):
        run(capsys, "report", saved, *figures, "--figure-option", "n-labels=2")
    with pytest.raises(SystemExit, match="2"):
        run(capsys, "report", saved, "--figure", f"vpc={pdf}", "--figure", svg, "--facet", "rase")
    assert "Did you mean 'race'" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []
    run(capsys, "report", saved, *figures, "--adjust", "holm", "--title", "My own title", "--n-strata", 5)
    assert pdf.read_bytes().startswith(b"%PDF")
    assert all(each in svg.read_text() for each in ("My own title", "Holm"))


def test_the_command_is_recorded_without_folders_or_responses(file, tmp_path, capsys):
    path = tmp_path / "a.nc"
    run(capsys, "describe", file, FORMULA, f"--save={path}", "--figure", f"sizes={tmp_path / 's.svg'}")
    expected = f'stratalens describe survey.csv "{FORMULA}" --save=a.nc --figure sizes=s.svg --quiet'
    assert sl.load(path).tree.attrs["command"] == expected
    run(capsys, "mf", "--vaccinated", "771,772", "--control=881,882", "--save", path)
    expected = "stratalens mf --vaccinated ... --control=... --save a.nc --quiet"
    assert sl.load(path).tree.attrs["command"] == expected


def test_a_description_is_short_and_hides_small_strata(survey, tmp_path, capsys):
    data = survey(rows=3000).assign(town=np.random.default_rng(0).choice(list("ABCDEFGHIJKLMNOP"), 3000))
    data.to_csv(file := tmp_path / "d.csv")
    command = ["describe", file, "y ~ (1 | sex:race:edu:town)", "--suppress-below", 10]
    assert len(run(capsys, *command).out.splitlines()) < 60
    sizes = data.groupby(["sex", "race", "edu", "town"]).size()
    found = json.loads(run(capsys, *command, "--json").out)
    assert [row["n"] for row in found["tables"]["strata"]] == sorted(sizes[sizes >= 10])
    assert found["summary"]["smallest_stratum"]["estimate"] is None
