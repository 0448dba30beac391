"""One record of options, held to the functions, the command and the app; and remedies in each one's words."""

import io
import json
import pickle
import re
import shlex
import sys
from dataclasses import MISSING, fields
from inspect import signature

import pytest
from htmltools import TagList

import stratalens as sl
from stratalens.app import intersectional as page
from stratalens.app import vaccine as vaccine_page
from stratalens.app.outcomes import kind_inputs
from stratalens.app.remedies import CONTROLS, for_the_app
from stratalens.cli import app, main
from stratalens.core.design.options import DesignOptions
from stratalens.core.results.notes import Note, about
from stratalens.core.results.result import view_of
from stratalens.intersectional.fitting.settings import FitOptions
from stratalens.intersectional.option_record import OPTIONS, with_role

STRATA = "(1 | sex:race:edu)"


def keywords(function):
    return {
        name: each.default
        for name, each in signature(function).parameters.items()
        if each.kind is each.KEYWORD_ONLY
    }


def test_the_functions_take_the_records_options_with_its_defaults():
    defaults = {name: option.default for name, option in OPTIONS.items()}
    assert list(keywords(sl.maihda).items()) == list(defaults.items())
    assert keywords(sl.fit_maihda) | {"decomposition": None} == defaults
    assert keywords(sl.describe).items() <= defaults.items()
    assert re.findall(r"^ *(\w+) : ", sl.maihda.__doc__, re.MULTILINE) == ["formula", "data", *defaults]


@pytest.mark.parametrize(("role", "holder"), [("model", DesignOptions), ("fitting", FitOptions)])
def test_each_option_has_a_field_that_does_not_contradict_its_default(role, holder):
    defaults = {each.name: each.default for each in fields(holder)}
    for name, option in with_role(role).items():
        assert defaults[name] in (MISSING, option.default) or (defaults[name], option.default) == ((), None)


@pytest.mark.parametrize("command", ["maihda", "stepwise", "shapley", "compare-models"])
def test_each_command_has_a_flag_for_each_option(command):
    flags = {name for each in app[command].assemble_argument_collection() for name in each.names}
    roles = ("model", "survey", "fitting", *["analysis"] * (command == "maihda"))
    wanted = {f"--{name.replace('_', '-')}" for name, option in with_role(*roles).items() if option.flag}
    assert wanted - flags == {"--priors", "--labels"}
    assert {"--prior", "--label"} <= flags


def test_each_control_that_a_remedy_names_is_in_the_app():
    html = "".join(str(TagList(each.page("page")).tagify()) for each in (page, vaccine_page))
    html += str(kind_inputs("ill", ["no", "yes"], lambda id: None, {}).tagify())
    html += str(kind_inputs("weight", [], lambda id: None, {}).tagify())
    assert [label for label in CONTROLS.values() if label not in html.replace("&apos;", "'")] == []


def run(capsys, *arguments):
    try:
        main(list(map(str, arguments)))
    except SystemExit as stop:
        assert stop.code == 2  # noqa: PT017
    return capsys.readouterr()


def test_the_terminal_gives_remedies_as_flags_that_work(survey, tmp_path, capsys):
    survey().assign(ill=lambda d: d.event.map({0: "not ill", 1: "very ill"})).to_csv(tmp_path / "d.csv")
    command = ["maihda", tmp_path / "d.csv", f"ill ~ {STRATA}", "--method", "ml", "--show", "fixed"]
    out, notes = run(capsys, *command)
    assert "pass --bootstrap 1000" in notes
    assert out.startswith("Caution: ML understates")
    assert "Use --method reml" in " ".join(out.split())
    remedy = shlex.split(re.search(r"--outcome-levels '.*'", notes)[0])
    first, second = (json.loads(run(capsys, *command, "--json", *more).out) for more in ([], remedy))
    one, other = (each["tables"]["fixed"][0]["estimate"] for each in (first, second))
    assert one == pytest.approx(-other, rel=1e-4)
    assert any("outcome_levels=" in note for note in first["notes"])
    assert "Drop --prior, or use --method bayes." in run(capsys, *command, "--prior", "sd=HalfNormal(1)").err


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (
            "Use method='reml' with bootstrap=1000.",
            "Use REML as “Method” with 1000 as “Bootstrap replicates”.",
        ),
        ("To reverse that, pass outcome_levels=['yes', 'no'].", "To reverse that, pass no as “The event”."),
        ("Pass autobin=False.", "Pass “Cut a dimension with over 10 numbers at its tertiles” unticked."),
        (
            "as read_table(file, na_values={'age': [-9, 99]}) does",
            "as -9, 99 as “Values that mean missing” does",
        ),
        (
            "mf[group=1] has HalfNormal(sigma=1) and theta=2.",
            "mf[group=1] has HalfNormal(sigma=1) and theta=2.",
        ),
    ],
)
def test_the_app_gives_remedies_as_its_controls(message, expected):
    assert for_the_app(message) == expected


def test_a_note_keeps_its_code_and_remedy_through_groups_comparisons_and_files(survey, tmp_path):
    result = sl.maihda(f"y ~ {STRATA}", survey(), method="ml")
    sl.compare(ml=result, reml=sl.maihda(f"y ~ {STRATA}", survey(), method="reml")).save(tmp_path / "both.nc")
    loaded = sl.load(tmp_path / "both.nc")
    (grave,) = [note for note in view_of(loaded).notes if note.severity == "grave"]
    assert (grave.code, grave.remedy) == (
        "ml-pcv",
        "Use method='reml' or method='bayes' for a PCV to publish.",
    )
    assert grave.startswith("ml: ML understates")
    assert {type(note) for note in loaded.notes} == {str}
    copy = pickle.loads(pickle.dumps(about("In 'a'", Note("x", "Text.", "Remedy.", "grave"))))
    assert (copy, copy.code, copy.severity) == ("In 'a': Text. Remedy.", "x", "grave")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_result_prints_on_a_console_without_greek_letters(survey, monkeypatch, encoding):
    data = survey().replace({"race": {"a": "Łódź"}})
    result = sl.maihda(
        f"visits ~ {STRATA}", data, family="negbinomial", method="ml", reference={"race": "Łódź"}
    )
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    print(result, flush=True)
    assert "1/lambda + 1/theta" in console.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("options", [{"method": "ml", "bootstrap": 5}, {"method": "reml", "group": "smoker"}])
@pytest.mark.parametrize("outcome", ["y", "event", "rating", "visits"])
def test_every_note_has_a_code_of_its_own(survey, outcome, options):
    data = survey(300).assign(age=lambda d: d.age.mask(d.index < 4, -9).mask(d.index > 297))
    notes = view_of(sl.maihda(f"{outcome} ~ age + {STRATA}", data, **options)).notes
    by_code = {note.code: note for note in notes}
    assert "remark" not in by_code
    assert by_code["incomplete-rows"].severity == "information"
    assert by_code["missing-code"].severity == "grave"
    assert "na_values=" in by_code["missing-code"].remedy


def test_an_error_keeps_its_cause_and_remedy_apart_and_names_no_function_in_the_terminal(
    survey, tmp_path, capsys
):
    with pytest.raises(sl.InputError) as caught:
        sl.maihda("y ~ (1 | race)", survey(), method="ml")
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.text.endswith("there is no intersection to decompose.")
    assert error.remedy.endswith("use fit_maihda for the VPC alone.")
    assert str(error) == f"{error.text} {error.remedy}"
    survey().to_csv(tmp_path / "d.csv")
    command = ["maihda", tmp_path / "d.csv", "y ~ (1 | race)", "--method", "ml"]
    assert "use stratalens maihda --single for the VPC alone." in run(capsys, *command).err
    assert "Error" not in run(capsys, *command, "--single").err
