"""The app in Chromium, against a server that these tests start."""

import gzip
import io
import os
import re
import runpy
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import stratalens as sl
from stratalens.app.controls import id_for
from stratalens.cli import main

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

pytestmark = pytest.mark.xdist_group("test_app")

PATIENCE = 90  # seconds; only a failure waits this long
FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]
ROUNDING = 0.05  # of a percentage with one decimal
OUTCOME, DIMENSIONS = "score (0-100)", ["<b>sex</b>", "home's region"]


@dataclass
class Server:
    process: psutil.Popen
    address: str
    temporary: Path

    def files(self):
        return {each.name for each in self.temporary.rglob("*") if each.is_file()}

    def workers(self):
        return {each.pid for each in self.process.children()}


class Visit:
    """One visitor, who works on one of the pages."""

    def __init__(self, browser, server):
        self.context = browser.new_context(reduced_motion="reduce")
        self.context.set_default_timeout(PATIENCE * 1000)
        self.page, self.requests, self.part = self.context.new_page(), [], "maihda"
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(server.address)
        expect(self["model-status"]).to_contain_text("Upload a file")

    def __getitem__(self, id):
        return self.page.locator(f"#{self.part}-{id}")

    def tab(self, name):
        self.page.locator(f'.nav-link[data-value="{name}"]:visible').click()

    def upload(self, name, content):
        self["file"].set_input_files({"name": name, "mimeType": "", "buffer": content})

    def unfold(self, title):
        self.page.locator(".accordion-button:visible", has_text=title).click()

    def choose(self, **values):
        for id, value in values.items():
            self[id].select_option(value)

    def type(self, **values):
        for id, value in values.items():
            self[id].fill(str(value))
            self[id].blur()

    def pick(self, id, *names):
        box = self[f"{id} + .selectize-control"]
        for name in names:
            offered = "([id, name]) => document.getElementById(id)?.selectize?.options[name]"
            self.page.wait_for_function(offered, arg=[f"{self.part}-{id}", name])
            box.locator("input").click()
            box.locator(f'.option[data-value="{name}"]').click()

    def replace(self, id, *names):
        self[id].evaluate("(box, names) => box.selectize.setValue(names)", list(names))

    def assert_plain(self):
        """Nothing on show but the box of code is an identifier or a piece of Python."""
        expect(self.page.locator(".hint:visible", has_text="…")).to_have_count(0)
        text = self.page.locator("body").inner_text()
        for code in self.page.locator("pre:visible").all_inner_texts():
            text = text.replace(code.strip(), "")
        assert re.findall(r"\w*[a-z]_[a-z]\w*|\w+=|\w\(\)|\bsl\.|\b(?:vpc|pcv|auc|mor|pf|mf)\b", text) == []

    def fit(self, analysis):
        expect(self[f"{analysis}-status"]).to_contain_text("Press")
        self[f"{analysis}-fit"].click()
        expect(self[f"{analysis}-status"]).to_contain_text("Done")

    def figures(self, analysis, quantity):
        """The estimate and limits in the first row of the answer's table that begins so."""
        row = self[f"{analysis}-answer"].locator("tr", has_text=re.compile(f"^\\s*{quantity}")).first
        expect(row).to_be_visible()
        cell = row.locator("td").nth(1).inner_text().replace("−", "-")
        return [float(text) for text in re.findall(r"-?[\d.]+", cell)]

    def download(self, id, folder):
        with self.page.expect_download() as download:
            self[id].click()
        download.value.save_as(path := folder / download.value.suggested_filename)
        return path


def eventually(holds):
    deadline = time.monotonic() + PATIENCE
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("STRATALENS_CHROMIUM"), "chromium", "chromium-browser", "google-chrome"]
    if not (path := next(filter(None, map(shutil.which, filter(None, names))), None)):
        pytest.skip("no browser: install Chromium (apt-get install chromium), or set STRATALENS_CHROMIUM")
    expect.set_options(timeout=PATIENCE * 1000)
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=path, args=FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    temporary = tmp_path_factory.mktemp("server")
    command = [sys.executable, "-m", "stratalens", "app", "--port", "0", "--no-browser"]
    environment = os.environ | {"TMPDIR": str(temporary)}
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield Server(process, process.stdout.readline().split()[-1], temporary)
        finally:
            if process.poll() is None:
                process.kill()


@pytest.fixture(scope="module")
def people():
    """Eight strata of 12, so that REML's variances are those of the analysis of variance."""
    rng = np.random.default_rng(3)
    levels = [["<i>f</i>", "m"], ["$10k-$20k", "b & c", "north", "south"], range(12)]
    table = pd.MultiIndex.from_product(levels, names=[*DIMENSIONS, "seat"]).to_frame(index=False)
    table[OUTCOME] = (50 + rng.normal(0, 6, 8).repeat(12) + rng.normal(0, 8, 96)).round(1)
    table["ill"] = np.where(table[OUTCOME] > 55, "sick", "well")
    return table


@pytest.fixture(scope="module")
def upload(people):
    """With one more row, whose outcome is a code for missing."""
    table = pd.concat([people, people[:1].assign(**{OUTCOME: -99})])
    return "my survey.csv.gz", gzip.compress(table.to_csv(index=False, sep=";", decimal=",").encode())


@pytest.fixture(scope="module")
def first(browser, server, upload):
    visit = Visit(browser, server)
    visit.upload(*upload)
    visit.choose(method="reml")
    visit.pick("outcome", OUTCOME)
    visit.pick("dimensions", *DIMENSIONS)
    visit.unfold("How to read the file")
    visit.unfold("Further options")
    visit.type(na_values=-99, bootstrap=40, seed=7)
    expect(visit["data"].locator(".notes")).to_contain_text(re.compile("-99.* missing"))
    expect(visit["data"].locator("tbody").first).not_to_contain_text("-99")
    return visit


@pytest.fixture
def fitted(first):
    if "Done" not in first["model-status"].inner_text():
        first.fit("model")
    first.tab("Results")
    return first


@pytest.fixture(scope="module")
def second(browser, server, first):
    return Visit(browser, server)


@pytest.fixture
def trial(first):
    first.tab("Vaccine efficacy: PF and MF")
    first.part = "vaccine"
    yield first
    first.part = "maihda"
    first.tab("MAIHDA")


def test_stratum_sizes_come_before_a_fit_and_labels_stay_text(first):
    first.tab("Stratum sizes")
    rows = first["sizes"].locator("table").first.locator("tbody tr")
    expect(rows).to_have_count(8)
    assert {row.split("\t")[1] for row in rows.all_inner_texts()} == {"12"}
    expect(rows.first).to_contain_text(re.compile("<i>f</i>.*home's region: \\$10k-\\$20k"))
    expect(first["sizes"]).to_contain_text("96 of the 97 people")
    first.assert_plain()
    assert first.page.locator("b:text('sex'), i:text('f')").count() == 0


def test_a_reference_level_comes_first_in_the_sample(browser, server):
    visit = Visit(browser, server)
    visit["origin"].get_by_text("An example").click()
    visit.choose(example="exam")
    visit.pick("outcome", "normexam")
    expect(visit["outcome + .selectize-control"]).to_contain_text("normexam: Normalised exam score")
    visit.pick("dimensions", "sex", "intake")
    visit.unfold("Further options")
    visit.pick("reference", "intake: top 25%")
    visit.pick("labels", "intake")
    visit.type(**{id_for("labels", "intake"): "Band"})
    visit.tab("Stratum sizes")
    expect(visit["sizes"].locator("tr:has(th:text-is('Band')) + tr")).to_contain_text("top 25%")
    visit.context.close()


def test_a_time_to_an_event_is_chosen_on_the_page(browser, server):
    visit = Visit(browser, server)
    visit["origin"].get_by_text("An example").click()
    visit.choose(example="nhefs", method="ml")
    visit.pick("outcome", "death")
    visit.pick("dimensions", "sex", "race", "education")
    visit.choose(**{id_for("family", "death"): "survival"})
    visit.choose(**{id_for("follow_up", "death"): "months"})
    visit.unfold("Further options")
    visit.type(**{id_for("breaks", "death"): "30 60 90"}, bootstrap=0)
    visit.fit("model")
    visit.tab("Results")
    between = 0.339474  # by lme4
    assert visit.figures("model", "VPC")[0] == pytest.approx(100 / (1 + np.pi**2 / 6 / between), abs=ROUNDING)
    visit.assert_plain()
    visit.context.close()


def test_the_vpc_is_that_of_the_analysis_of_variance(fitted, people):
    strata = people.groupby(DIMENSIONS)[OUTCOME]
    within = strata.var().mean()
    between = strata.mean().var() - within / 12
    vpc = 100 * between / (between + within)
    assert fitted.figures("model", "VPC")[0] == pytest.approx(vpc, abs=ROUNDING)
    expect(fitted["model-answer"].locator(".finding").nth(1)).to_contain_text(f"{vpc:.1f}%")
    for fold in fitted["model-answer"].locator("summary").all():
        fold.click()
    expect(fitted["model-answer"].locator(".notes")).to_contain_text("-99")
    fitted.assert_plain()


def test_plots_and_the_papers_tables_are_shown_in_words(fitted):
    fitted.tab("Plots")
    fitted.choose(**{"model-kind": "predicted"})
    picture = fitted["model-plot"].locator("img")
    fitted.type(**{"model-n_strata": -1})
    expect(fitted["model-plot"].get_by_role("alert")).to_contain_text("Most strata to show")
    fitted.type(**{"model-n_strata": 4})
    expect(picture).to_have_attribute("alt", re.compile(r"\w+ \w+"))
    stretch = picture.evaluate("img => img.width / img.height / (img.naturalWidth / img.naturalHeight)")
    assert stretch == pytest.approx(1, abs=0.01)
    fitted.assert_plain()
    strata = fitted["model-named"].evaluate("box => Object.keys(box.selectize.options)")
    fitted.replace("model-named", *strata[:2])
    expect(picture).to_have_attribute("alt", re.compile("shows 2 of the 8 strata: those asked for"))
    fitted.replace("model-named")
    fitted.tab("Tables")
    fitted["model-table_name"].select_option(label="Table 2. Sizes of the strata")
    expect(fitted["model-table"].locator("tr", has_text="10 or more")).to_contain_text("8 (100.0)")
    fitted.assert_plain()


def test_the_ranking_and_the_hiding_need_no_new_fit(fitted, people):
    fitted.choose(ranking="null")
    fitted.tab("Margins and contrasts")
    fitted.choose(**{"margins-kind": "contrast"})
    fitted.pick("margins-first", "<b>sex</b>: m")
    fitted.pick("margins-second", "<b>sex</b>: <i>f</i>")
    expect(fitted["margins-table"]).to_contain_text("from the null model")
    fitted.choose(ranking="adjusted")
    means = people.groupby(DIMENSIONS[0])[OUTCOME].mean()
    difference = f"{means['m'] - means['<i>f</i>']:.1f}".replace("-", "−")
    expect(fitted["margins-table"].locator("tbody tr").first).to_contain_text(difference)
    fitted.assert_plain()
    fitted.type(suppress_below=50)
    expect(fitted["margins-table"].get_by_role("alert")).to_contain_text("Hide strata smaller than")
    expect(fitted["model-status"]).to_contain_text("Done")
    fitted.type(suppress_below="")


def test_the_downloaded_code_gives_the_same_numbers(fitted, upload, tmp_path, monkeypatch):
    on_page = fitted.figures("model", "VPC")
    fitted.tab("Download")
    fitted.choose(**{"model-report_format": "html"})
    expect(fitted["model-code"]).to_contain_text("report.html")
    fitted.assert_plain()
    script, saved = (fitted.download(id, tmp_path) for id in ("model-script", "model-saved"))
    (tmp_path / upload[0]).write_bytes(upload[1])
    monkeypatch.chdir(tmp_path)
    again = runpy.run_path(script)["result"]
    assert again.seed == 7
    limits = 100 * again.summary().loc["vpc", ["estimate", "lower", "upper"]]
    assert list(limits) == pytest.approx(on_page, abs=ROUNDING)
    assert {"figure.png", "report.html", "tables.docx"} <= {each.name for each in tmp_path.iterdir()}
    pd.testing.assert_frame_equal(again.summary(), sl.load(saved).summary())


def test_the_report_and_the_tables_are_downloaded(fitted, server, people, tmp_path):
    fitted.tab("Download")
    fitted.choose(**{"model-report_format": "html"})
    report = fitted.download("model-report", tmp_path).read_text(encoding="utf-8")
    assert "my survey.csv.gz" in report
    assert str(server.temporary) not in report
    fitted.choose(**{"model-table_format": "csv"})
    with zipfile.ZipFile(fitted.download("model-tables", tmp_path)) as tables:
        observed = pd.read_csv(tables.open("strata.csv"))["observed"]
        assert "-99" in tables.read("notes.txt").decode()
    assert sorted(observed) == pytest.approx(sorted(people.groupby(DIMENSIONS)[OUTCOME].mean()))


def test_an_unexpected_error_is_shown_and_the_page_lives_on(fitted, server, tmp_path):
    fitted.tab("Download")
    folder = next(server.temporary.rglob("result.nc")).parents[1]
    moved = folder.rename(tmp_path / "moved")
    fitted["model-script"].click()
    expect(fitted.page.locator(".shiny-notification")).to_contain_text("FileNotFoundError")
    moved.rename(folder)
    assert "sl.maihda" in fitted.download("model-script", tmp_path).read_text(encoding="utf-8")


def test_the_last_step_has_the_pcv_of_the_two_way_analysis_of_variance(first, people):
    first.tab("Stepwise PCV")
    first.pick("steps", *DIMENSIONS[::-1])
    first.fit("path")
    strata = people.groupby(DIMENSIONS)[OUTCOME]
    means, noise = strata.mean().unstack().to_numpy(), strata.var().mean() / 12
    left = means - means.mean(0) - means.mean(1, keepdims=True) + means.mean()
    pcv = 1 - ((left**2).sum() / 3 - noise) / (means.var(ddof=1) - noise)
    expect(first["path-answer"]).to_contain_text(f"{pcv:.1%}".replace("-", "−"))
    first.assert_plain()


def test_a_result_is_shown_only_beside_its_own_settings(fitted):
    expect(fitted["model-answer"]).to_contain_text("VPC")
    fitted.tab("Download")
    expect(fitted["model-code"]).to_contain_text("sl.maihda")
    fitted.replace("outcome", "ill")
    expect(fitted["model-status"]).to_contain_text("have changed")
    expect(fitted["model-code"]).not_to_contain_text("sl.maihda")
    expect(fitted["model-report"]).to_be_hidden()
    # Nor for a moment, when a closed tab is opened.
    shows = "tables => tables.some(table => getComputedStyle(table).visibility === 'visible')"
    assert not fitted["model-answer"].locator("table").evaluate_all(shows)
    fitted.replace("outcome", OUTCOME)
    expect(fitted["model-report"]).to_be_visible()


def test_cancel_ends_the_process_and_the_page_works_meanwhile(fitted, server):
    before = server.workers()
    fitted.type(bootstrap=100_000)
    fitted.replace("outcome", "ill", OUTCOME)
    fitted.choose(**{id_for("event", "ill"): "sick"})
    expect(fitted["model-status"]).to_contain_text("have changed")
    fitted["model-fit"].click()
    expect(fitted["model-status"]).to_contain_text(re.compile("bootstrap.* s\\)", re.I))
    fitted.tab("Stratum sizes")
    fitted.choose(size_outcome="ill")
    expect(fitted["sizes"]).to_contain_text(re.compile("well.*sick", re.S))
    fitted["model-cancel"].click()
    expect(fitted["model-status"]).to_contain_text("cancelled")
    eventually(lambda: len(before - server.workers()) == 1)
    fitted.type(bootstrap=0)
    fitted.fit("model")
    fitted.tab("Results")
    expect(fitted["model-answer"]).to_contain_text(re.compile("binomial.*gaussian", re.S | re.I))
    fitted.assert_plain()


def test_a_second_visitor_sees_nothing_of_the_first_and_gets_errors_on_the_page(first, second):
    assert "my survey" not in second.page.content()
    second.upload("empty.csv", b"")
    expect(second["data"].get_by_role("alert")).to_contain_text("'empty.csv' is empty")
    second.upload("my survey.csv.gz", gzip.compress(b"own,secret\n1,a\n2,b\n"))
    expect(second["weights"].locator("option")).to_have_text(["", "own", "secret"])
    first.tab("Data")
    expect(first["data"]).to_contain_text("97 rows")
    assert "secret" not in first["data"].inner_text()
    assert OUTCOME not in second.page.content()


def test_typed_counts_give_katzs_interval(trial):
    trial.type(vaccinated_cases=4, vaccinated_n="2,4", control_cases=12, control_n=28)
    expect(trial["trial-status"].get_by_role("alert")).to_contain_text("'2,4'")
    trial.type(vaccinated_n=24)
    trial.choose(method_prevented_fraction="katz")
    trial.fit("trial")
    error = np.sqrt(1 / 4 - 1 / 24 + 1 / 12 - 1 / 28)
    expected = 1 - (4 / 24) / (12 / 28) * np.exp(np.array([0, 1.959964, -1.959964]) * error)
    assert trial.figures("trial", "Prevented fraction") == pytest.approx(100 * expected, abs=ROUNDING)
    for tab in ("Results", "Plots", "Tables", "Download"):
        trial.tab(tab)
        trial.assert_plain()
    trial.tab("Plots")
    trial.choose(**{"trial-kind": "support"})
    trial.type(**{"trial-k": 32})
    expect(trial["trial-plot"].locator("img")).to_have_attribute("alt", re.compile("at least 1/32 of"))
    trial.tab("Results")
    trial.type(vaccinated_cases=40)
    expect(trial["trial-status"]).to_contain_text("have changed")
    trial["trial-fit"].click()
    expect(trial["trial-status"].get_by_role("alert")).to_contain_text("40")


def test_pf_and_mf_from_a_table(trial):
    lesions = {"A": ([0, 1, 3], [2, 3, 5]), "B": ([1, 4], [2, 6, 7])}
    rows = [
        f"{pen},{arm},{each},{'sick' if each > 2 else 'well'}"
        for pen, arms in lesions.items()
        for arm, values in zip(["shot", "sham"], arms, strict=True)
        for each in values
    ]
    trial["entry"].get_by_text("From a table").click()
    trial.upload("pigs.csv", "\n".join(["pen no,tx,lung %,state", *rows]).encode())
    trial.choose(design="prevented_fraction", outcome="state", event="sick", arm="tx")
    trial.choose(vaccinated="shot", control="sham")
    trial.fit("trial")
    assert trial.figures("trial", "Prevented fraction")[0] == pytest.approx(
        100 * (1 - (2 / 5) / (4 / 6)), abs=ROUNDING
    )
    trial.choose(design="mitigated_fraction", outcome="lung %")
    trial.pick("groups", "pen no")
    trial.fit("trial")
    signs = [np.sign(sham - shot) for shots, shams in lesions.values() for shot in shots for sham in shams]
    assert trial.figures("trial", "Mitigated fraction")[0] == pytest.approx(np.mean(signs), abs=0.005)
    trial.assert_plain()
    trial["method_mitigated_fraction"].evaluate("box => box.scrollIntoView()")
    expect(trial["trial-answer"].locator("td").first).to_be_in_viewport(timeout=5000)


def test_pf_from_a_table_of_frequencies_in_an_archive(trial):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("pens.csv", "pen\nA\n")
        archive.writestr("counts.csv", "arm,ill,count\nv,yes,4\nv,no,20\nc,yes,12\nc,no,16\n")
    trial["entry"].get_by_text("From a table").click()
    trial.upload("trial.zip", content.getvalue())
    expect(trial["trial-status"]).to_contain_text("holds several files")
    trial.unfold("How to read the file")
    trial.type(member="counts.csv")
    trial.choose(design="prevented_fraction", outcome="ill", arm="arm", weights="count")
    trial.choose(vaccinated="v", control="c")
    trial.fit("trial")
    assert trial.figures("trial", "Prevented fraction")[0] == pytest.approx(
        100 * (1 - (4 / 24) / (12 / 28)), abs=ROUNDING
    )


def test_several_arms_with_times_to_an_event_and_a_plan(trial):
    trial.choose(design="sample_size_pf")
    trial.type(pf=0.7, risk=0.6, threshold=0.7)
    expect(trial["trial-status"]).to_contain_text("Press")
    trial["trial-fit"].click()
    expect(trial["trial-status"].get_by_role("alert")).to_contain_text("Raise “True PF”")
    trial.choose(design="survival_pf", weights="")
    trial.type(member="")
    rows = [
        f"{arm},{day},1"
        for arm, days in {"a": (1, 4), "b": (2, 3), "c": (1, 4), "d": (5,)}.items()
        for day in days
    ]
    trial.upload("days.csv", "\n".join(["tx,day,ill", *rows]).encode())
    trial.choose(outcome="ill", arm="tx", time="day", vaccinated="a", control="c")
    trial.unfold("Several arms or outcomes")
    trial.pick("arms", "b")
    trial.choose(other_arms="drop")
    trial["simultaneous"].check()
    trial.fit("trial")
    assert trial.figures("trial", "a")[0] == 0  # its times are the control's
    expect(trial["trial-answer"]).to_contain_text("each has the level 97.5%")
    trial.assert_plain()


def test_nothing_comes_from_the_network_or_is_served_to_it(first, server):
    assert [url for url in first.requests if not url.startswith((server.address, "data:"))] == []
    listening = [each for each in server.process.net_connections() if each.status == psutil.CONN_LISTEN]
    assert [each.laddr.ip for each in listening] == ["127.0.0.1"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for header in ("Host", "Origin"):
        with pytest.raises(urllib.error.HTTPError, match="403"):
            direct.open(urllib.request.Request(server.address, headers={header: "elsewhere.invalid"}))


def test_files_and_processes_go_when_a_visitor_leaves_or_the_server_stops(first, second, server):
    second.upload("mine.csv", b"a,b\n1,2\n")
    expect(second["data"]).to_contain_text("mine.csv")
    assert {"mine.csv", "my survey.csv.gz"} <= server.files()
    workers = server.workers()
    second.context.close()
    eventually(lambda: "mine.csv" not in server.files())
    assert "my survey.csv.gz" in server.files()
    assert server.workers() < workers
    server.process.send_signal(signal.SIGINT)
    assert server.process.wait(PATIENCE) == 130
    assert list(server.temporary.iterdir()) == []
    assert not any(map(psutil.pid_exists, workers))
    expect(first.page.locator(".stopped")).to_contain_text("has stopped")


def test_a_port_that_is_taken_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SystemExit, match="2"):
        main(["app", "--no-browser", "--port", str(taken.getsockname()[1])])
    assert "--port" in capsys.readouterr().err


def test_without_shiny_the_command_says_what_to_install(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "shiny", None)
    with pytest.raises(SystemExit, match="2"):
        main(["app"])
    assert 'pip install ".[app]"' in capsys.readouterr().err


def test_help_does_not_import_shiny():
    code = "import sys; from stratalens.cli import main; main(['--help']); sys.exit('shiny' in sys.modules)"
    assert (
        "app"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    )
