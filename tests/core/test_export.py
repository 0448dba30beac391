"""Tables as files, read back by programs that are not ours."""

import csv
import io
import math
import re
import shutil
import subprocess
import zipfile
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt

import stratalens as sl

LABELS = [
    "<b>",
    "=1+1",
    "[red]",
    "$10k-$20k",
    "a|b",
    "50%_&",
    "*a* `b` \\input{c} ~^# --",
    "&amp;",
    "@SUM(A1)",
    "Женщины 女性",
    "می\u200cخواهم",
    "bell\x07\x1b[31m\nnext",
]
SHOWN = [*LABELS[:-1], r"bell\x07\x1b[31m\nnext"]
WORD = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"


@pytest.fixture
def table():
    figures = {"estimate": -1.5, "lower": -math.inf, "upper": 1 / 3}
    return pd.DataFrame(figures, pd.Index(LABELS, name="<i>=label"))


def html_cells(html):
    rows = BeautifulSoup(html, "html.parser").find_all("tr")
    return [[cell.get_text() for cell in row.find_all(["th", "td"])] for row in rows]


def markdown_cells(path):
    return html_cells(
        MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(path.read_text("utf-8"))
    )


def latex_cells(path):
    if not shutil.which("pandoc"):
        pytest.skip("Pandoc, which reads the LaTeX back, is not installed")
    command = ["pandoc", "--from=latex", "--to=html", "--wrap=none"]
    # Some releases of Pandoc take what follows these commands of layout for their arguments.
    source = re.sub(rb"\\linebreak|>\{\\ragged\w+\\arraybackslash\}", b"", path.read_bytes())
    return html_cells(subprocess.run(command, input=source, capture_output=True, check=True).stdout.decode())


def word_cells(path):
    document = ElementTree.fromstring(zipfile.ZipFile(path).read("word/document.xml"))
    return [
        [" ".join(each.text for each in cell.iter(f"{WORD}t")) for cell in row.iter(f"{WORD}tc")]
        for row in document.iter(f"{WORD}tr")
    ]


@pytest.mark.parametrize(
    ("suffix", "read"), [("md", markdown_cells), ("tex", latex_cells), ("docx", word_cells)]
)
def test_labels_stay_text_in_a_document(table, tmp_path, suffix, read):
    sl.export_table(table, path := tmp_path / f"table.{suffix}", level=0.9)
    cells = read(path)
    assert cells[0] == ["<i>=label", "Estimate (90% interval)"]
    # Pandoc's own typography turns any backtick into an opening quote.
    assert [row[0].replace("‘", "`") for row in cells[-len(LABELS) :]] == SHOWN


def test_excel_has_text_for_labels_and_unrounded_numbers_for_figures(table, tmp_path):
    sl.export_table(table, tmp_path / "table.xlsx", caption="=2+2", notes="A note.")
    book = openpyxl.load_workbook(tmp_path / "table.xlsx")
    rows = list(book["table"].iter_rows(min_row=2))
    assert [(row[0].value, row[0].data_type) for row in rows] == [(label, "s") for label in SHOWN]
    assert [cell.value for cell in rows[0][1:]] == [-1.5, "-inf", 1 / 3]
    assert [(cell.value, cell.data_type) for cell in book["notes"]["B"][1:]] == [
        ("=2+2", "s"),
        ("A note.", "s"),
    ]


def test_csv_disarms_formulas_and_keeps_numbers(table, tmp_path):
    table.loc["-1"], table.loc[" -1+cmd"] = 0.1 + 0.2, math.nan
    sl.export_table(table, tmp_path / "table.csv")
    rows = list(csv.reader(io.StringIO((tmp_path / "table.csv").read_text("utf-8-sig"))))
    disarmed = {"=1+1": "'=1+1", "@SUM(A1)": "'@SUM(A1)"}
    assert [row[0] for row in rows[1:]] == [*(disarmed.get(each, each) for each in SHOWN), "-1", "' -1+cmd"]
    assert rows[1][1:] == ["-1.5", "-inf", "0.3333333333333333"]
    assert (rows[-2][1], rows[-1][1]) == ("0.30000000000000004", "")


@pytest.mark.parametrize(
    ("figures", "text"),
    [
        ((0.61111, 0.02505, 0.85683), "0.611 (0.025 to 0.857)"),
        ((0.5, -0.00004, 0.9), "0.500 (−0.00004 to 0.900)"),
        ((1.5, 1.0004, 2.3), "1.50 (1.0004 to 2.30)"),
        ((1e9 + 0.25, 1e9 + 0.1, 1e9 + 0.4), "1,000,000,000.25 (1,000,000,000.10 to 1,000,000,000.40)"),
        ((2e-9, 1e-9, 3e-9), "2.00e−09 (1.00e−09 to 3.00e−09)"),
        ((-math.inf, -math.inf, 0.25), "−∞ (−∞ to 0.250)"),
        ((1.0, math.nan, 1.0), "1.00 (undefined to 1.00)"),
        ((math.nan, math.nan, math.nan), "undefined"),
    ],
)
def test_rounding_hides_nothing_that_a_reader_would_act_on(tmp_path, figures, text):
    sl.export_table(pd.DataFrame([figures], columns=["estimate", "lower", "upper"]), tmp_path / "t.md")
    assert markdown_cells(tmp_path / "t.md")[1] == [text]


def test_no_level_is_claimed_for_a_table_that_does_not_know_its_own(tmp_path):
    pf = sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28))
    sl.export_table(pf.summary(level=0.8), tmp_path / "t.md")
    assert markdown_cells(tmp_path / "t.md")[0] == ["Quantity", "Estimate (interval)"]
    with pytest.raises(sl.InputError, match=r"at level 0\.95"):
        sl.export_table(pf.tables()["summary"], tmp_path / "t.md", level=0.8)


def test_a_covariate_keeps_its_name_though_a_quantity_has_the_same(survey, tmp_path):
    data = survey().rename(columns={"age": "theta"})
    (result := sl.maihda("y ~ theta + (1 | sex:race)", data, method="reml")).export(
        tmp_path / "t.md", table="models"
    )
    assert "Theta" in [row[0] for row in markdown_cells(tmp_path / "t.md")]
    sl.export_table(result.table(), tmp_path / "t.md")
    assert [row[1] for row in markdown_cells(tmp_path / "t.md")[1:3]] == ["Intercept", "Theta"]


def test_long_names_that_excel_refuses_still_get_a_sheet_each(tmp_path):
    pf = sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28))
    sl.compare(**{"a[1]/" * 9: pf, "A[1]/" * 9: pf}).export(tmp_path / "t.xlsx")
    sheets = list(pd.read_excel(tmp_path / "t.xlsx", sheet_name=None, engine="openpyxl").values())
    assert len(sheets) == 8
    assert sheets[2]["cases"].tolist() == sheets[5]["cases"].tolist() == [4, 12]


def test_a_failed_export_leaves_the_older_file(tmp_path):
    (path := tmp_path / "t.xlsx").write_text("older")
    with pytest.raises(sl.InputError, match="too large for Excel"):
        sl.export_table(pd.DataFrame({"label": ["x" * 40_000]}), path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["older"]


def test_bad_requests_name_the_remedy(table, tmp_path):
    pf = sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28))
    with pytest.raises(sl.InputError, match=r"End it in one of \.xlsx"):
        sl.export_table(table, tmp_path / "t.pdf")
    with pytest.raises(sl.InputError, match=r"call result\.export"):
        sl.export_table(pf, tmp_path / "t.csv")
    with pytest.raises(sl.InputError, match="Did you mean 'counts'"):
        pf.export(tmp_path / "t.csv", table="count")


def test_a_constant_variance_has_no_interval_though_its_limits_differ_by_rounding(tmp_path):
    constant = math.pi**2 / 3
    table = pd.DataFrame(
        {"estimate": [constant, 2.0], "lower": [constant - 1e-15, 1.5], "upper": [constant + 1e-15, 2.5]},
        pd.Index(["var_residual", "var_residual_adjusted"], name="quantity"),
    )
    sl.export_table(table, tmp_path / "table.md")
    assert [row[1] for row in markdown_cells(tmp_path / "table.md")[1:]] == ["3.29", "2.00 (1.50 to 2.50)"]
