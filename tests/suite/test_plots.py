"""Figures show the numbers of the tables, keep labels as text, and survive saving."""

import re
from io import BytesIO
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Annotation, Text
from scipy import integrate, optimize, stats

import stratalens as sl
from stratalens.bayes.priors import Prior
from stratalens.core.output.plots.marks import bins_for
from stratalens.core.output.presentation import Presentation
from stratalens.core.results.result import presented
from stratalens.intersectional.plots.checks import pcv_prior
from stratalens.intersectional.plots.facets import stratum_names
from stratalens.intersectional.plots.shrinkage import decomposition
from stratalens.intersectional.result import maihda_view

SAVED = Path(__file__).parents[1] / "saved" / "format_1"
IDENTIFIER = re.compile(
    r"[a-z]_[a-z]|[a-z]\(|[a-z]=|\w\[| × |\b(BH|ROPE|vpc|pcv|auc|mor|pf|mf|mn|nan|None)\b"
)
AWKWARD = ["$10k-$20k", r"<b>\frac{1}{", "=1+1", "_a very long answer that goes on and on and on, as some do"]


@pytest.fixture(scope="module")
def people():
    """24 strata with additive effects, of which one has an interaction of 3."""
    rng, n = np.random.default_rng(5), 2400
    a, b, c = rng.integers(4, size=n), rng.integers(3, size=n), rng.integers(2, size=n)
    x = rng.normal(size=n) + a
    eta = 0.8 * a - 0.5 * b + 0.4 * c + 3 * ((a == 0) & (b == 1) & (c == 1))
    return pd.DataFrame(
        {
            "a": np.array(AWKWARD)[a],
            "b": np.array(["p", "q", "r"])[b],
            "c": c,
            "x": x,
            "site": rng.choice(["north", "south", "east", "west"], n),
            "y": eta + 2 * x + rng.normal(size=n),
            "case": rng.random(n) < 1 / (1 + np.exp(1.5 - eta)),
        }
    )


@pytest.fixture(scope="module")
def fit(people):
    return sl.maihda("y ~ x + (1 | a:b:c)", people, method="reml")


@pytest.fixture(scope="module")
def binary(people):
    return sl.maihda("case ~ (1 | a:b:c)", people, method="ml", bootstrap=30, seed=1)


def row_names(axes):
    return [" ".join(each.get_text().split()) for each in axes.get_yticklabels()]


def said(result, strata):
    """The names of some strata, as figures give them."""
    return stratum_names(maihda_view(result))[list(strata)].tolist()


def words_in(figure):
    texts = [figure.title, figure.caption, *(each.get_text() for each in figure.findobj(Text))]
    return " ".join(" ".join(texts).split())


def pixels(figure):
    figure.savefig(image := BytesIO(), format="raw", dpi=40)
    return image.getvalue()


def assert_legible(figure):
    """No text leaves the figure, none is read as mathematics, and no two rows' names or callouts collide."""
    figure.draw_without_rendering()
    for axes in figure.axes:
        rows = axes.get_yticklabels() if not axes.spines["left"].get_visible() else []
        notes = [each for each in axes.texts if isinstance(each, Annotation)]
        for texts in (rows, notes):
            boxes = [Text.get_window_extent(each).padded(-1) for each in texts if each.get_text()]
            assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
        assert not any(each.get_parse_math() for each in (*rows, *axes.texts))
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(box.x0, box.y0, width - box.x1, height - box.y1) > -0.02
    assert width <= 7
    assert round(height, 6) <= 8.4
    assert min(each.get_fontsize() for each in figure.findobj(Text) if each.get_text()) >= 7
    assert not IDENTIFIER.search(words_in(figure))


def test_every_figure_is_legible_and_the_same_after_loading(binary, tmp_path):
    fresh = {kind: binary.plot(kind) for kind in binary.plot_kinds()}
    binary.save(tmp_path / "a.nc")
    loaded = sl.load(tmp_path / "a.nc")
    assert loaded.plot_kinds() == list(fresh)
    assert {"roc", "predictive_check", "density", "upset"} <= set(fresh)
    for kind, figure in fresh.items():
        assert pixels(loaded.plot(kind)) == pixels(figure), kind
        assert_legible(figure)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
def test_a_result_saved_without_row_summaries_draws_what_it_can(path):
    result = sl.load(path)
    assert "predictive_check" not in result.plot_kinds()
    assert all(result.plot(kind).axes for kind in result.plot_kinds())


def test_hundreds_of_strata_become_a_caterpillar_with_its_ends_named():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {
            name: rng.choice([f"{name} {k}" for k in range(size)], 6000)
            for name, size in [("a rather long name", 8), ("another long name", 8), ("a third", 6)]
        }
    )
    data["y"] = rng.normal(size=384)[data.groupby(list(data)).ngroup()] + rng.normal(size=6000)
    a = sl.maihda("y ~ (1 | `a rather long name`:`another long name`:`a third`)", data, method="reml")
    figure, table = a.plot("predicted"), a.strata()
    assert figure.axes[0].lines[0].get_ydata().tolist() == table["estimate"].tolist()
    assert row_names(figure.axes[1]) == said(a, [*table.index[:4], *table.index[-4:]])
    for each in (figure, a.plot("effect_decomp"), a.plot("prediction_deviation", n_labels=12)):
        assert_legible(each)


@pytest.fixture(scope="module")
def crowded():
    """384 strata of 12 people, of which 40 have a large interaction."""
    rng, levels = np.random.default_rng(3), [["Men", "Women"], ["Black", "Hispanic", "White"]]
    levels += [["Less than high school", "High school", "Some college", "College plus"]]
    levels += [["Low", "Low-mid", "Mid-high", "High"], ["18-29", "30-44", "45-59", "60+"]]
    strata = pd.MultiIndex.from_product(levels, names=["sex", "race", "edu", "inc", "age"]).to_frame(False)
    strata["y"] = rng.permutation(np.r_[[4] * 20, [-4] * 20, np.zeros(344)])
    data = strata.loc[strata.index.repeat(12)]
    data = data.assign(y=data["y"] + rng.normal(size=len(data)))
    labels = {"y": "Blood sugar", "inc": "Income"}
    return sl.maihda("y ~ (1 | sex:race:edu:inc:age)", data, method="reml", labels=labels)


def test_every_flagged_stratum_among_hundreds_is_named_beside_its_interval(crowded):
    figure = crowded.plot("interactions", adjust="holm")
    flagged = crowded.interactions(adjust="holm").query("flagged").sort_values("estimate", ascending=False)
    assert len(flagged) >= 40
    assert row_names(figure.axes[1]) == [
        f"{row.sex}, {row.race}, {row.edu}, income: {row.inc}, age: {row.age}" for row in flagged.itertuples()
    ]
    drawn = np.array(figure.axes[1].collections[0].get_segments())[:, :, 0]
    assert drawn.tolist() == flagged[["lower", "upper"]].to_numpy().tolist()
    assert "mean blood sugar" in figure.title
    assert len(crowded.interactions(adjust="none").query("flagged")) > len(flagged)
    assert "The intervals are not adjusted" in figure.caption
    assert (
        f"Holm correction for the number of strata; this holds for {len(flagged)} of the 384"
        in figure.caption
    )
    assert_legible(figure)


def test_the_caption_counts_the_flagged_strata_that_there_is_no_room_to_name(crowded):
    figure = crowded.plot("interactions", rope=(3, 5), title=False)
    named = len(row_names(figure.axes[1]))
    relevant = (crowded.interactions(rope=(3, 5))["decision"] == "relevant").sum()
    assert f"no room for the other {relevant - named}." in figure.caption
    assert "no room" not in " ".join(each.get_text() for each in figure.findobj(Text))
    assert_legible(figure)


def test_panels_share_a_scale_and_put_each_stratum_in_its_row(crowded):
    figure, table = crowded.plot("predicted", facet=["sex", "race"]), crowded.strata()
    names, drawn = row_names(figure.axes[0]), {}
    for axes in figure.axes:
        for value, row in axes.lines[0].get_xydata():
            drawn[", ".join([*re.split(r",? |\n", axes.get_title()), names[int(row)]])] = value
    assert drawn == dict(zip(said(crowded, table.index), table["estimate"], strict=True))
    assert len({axes.get_xlim() for axes in figure.axes}) == 1
    assert_legible(figure)


def test_panels_too_full_for_names_still_name_the_flagged_strata(crowded):
    figure, table = (
        crowded.plot("interactions", facet="sex", adjust="holm"),
        crowded.interactions(adjust="holm"),
    )
    for axes in figure.axes[:2]:
        drawn = np.concatenate([line.get_ydata() for line in axes.lines[:2]])
        assert sorted(drawn) == sorted(table["estimate"][table["sex"] == axes.get_title()])
    assert figure.axes[0].get_ylim() == figure.axes[1].get_ylim()
    assert set(row_names(figure.axes[2])) == set(said(crowded, table.query("flagged").index))
    assert_legible(figure)


def test_interactions_in_a_risk_are_in_percentage_points(binary):
    figure, table = binary.plot("interactions", scale="response"), binary.interactions(scale="response")
    axes = figure.axes[0]
    drawn = np.concatenate([line.get_xdata() for line in axes.lines[:-1]])
    assert sorted(drawn) == sorted(table["estimate"])
    assert axes.xaxis.get_major_formatter()(0.05) == "5"
    assert "risk of “case” (percentage points)" in " ".join(axes.get_xlabel().split())
    assert_legible(figure)


def test_figures_follow_the_model_and_the_rule_of_a_report(fit):
    shown = fit._presented(Presentation(model="adjusted", adjust="none"))
    figure = shown.plot("predicted")
    assert figure.axes[0].lines[0].get_xdata().tolist() == fit.strata("adjusted")["estimate"].tolist()
    assert figure.title.endswith("(adjusted model)")
    assert "no correction for the number of strata" in shown.plot("interactions").caption
    assert "Benjamini–Hochberg" in fit.plot("interactions").caption
    assert (
        fit._presented(Presentation(model="null")).plot("prediction_deviation").title.endswith("(null model)")
    )


@pytest.mark.parametrize(
    "kind", ["predicted", "interactions", "upset", "obs_vs_shrunken", "effect_decomp", "prediction_deviation"]
)
def test_hidden_strata_are_neither_named_nor_drawn(fit, kind):
    sizes = fit.strata()["n"]
    hidden = sizes.index[sizes < 100]
    figure = fit.plot(kind, suppress_below=100)
    axes = figure.axes[-1]
    points = [len(line.get_xdata()) for line in axes.lines if line.get_marker() in {"o", "D"}]
    assert (sum(points) or len(axes.collections[0].get_offsets())) == 24 - len(hidden) < 24
    assert not [name for name in said(fit, hidden) if name in words_in(figure)]
    assert f"Of the 24 strata, {len(hidden)} with fewer than 100 members are hidden." in figure.caption
    with pytest.raises(sl.InputError, match="All 24 strata have fewer than 1,000 members"):
        fit.plot(kind, suppress_below=1000)


def test_the_predictive_check_shows_no_mean_of_a_hidden_stratum(fit, binary):
    assert len(fit.plot("predictive_check").axes) == 2
    assert [axes.get_xlabel() for axes in fit.plot("predictive_check", suppress_below=100).axes] == ["Y"]
    with pytest.raises(sl.InputError, match="some strata are hidden"):
        binary.plot("predictive_check", suppress_below=100)


def test_a_caption_says_that_what_was_observed_in_tiny_strata_is_withheld(people, tmp_path):
    sl.maihda("case ~ (1 | a:b:c)", people[:150], method="ml").save(tmp_path / "a.nc")
    a = sl.load(tmp_path / "a.nc")
    tiny = (a.strata()["n"] < 5).sum()
    assert "withheld" not in a.plot("obs_vs_shrunken").caption
    a = presented(a, Presentation(in_report=True))
    assert len(a.plot("obs_vs_shrunken").axes[0].collections[0].get_offsets()) == a.n_strata - tiny
    for kind in ("obs_vs_shrunken", "prediction_deviation"):
        assert f"the {tiny} strata with fewer than 5 members is withheld" in a.plot(kind).caption


def test_sizes_are_of_people_named_in_words_and_leave_out_small_strata():
    data = pd.DataFrame({"id": np.repeat(range(12), 2), "wave": [0, 1] * 12, "y": np.arange(24.0) ** 0.5})
    data["mar_st"] = np.where(data["id"] < 3, "no", "yes")
    data["sex"] = np.where(data["id"] < 7, "Men", "Women")
    found = sl.describe("y ~ (1 | sex:mar_st)", data, id="id", time="wave", labels={"mar_st": "Married"})
    assert [bar.get_width() for bar in found.plot().axes[0].patches] == [3, 4, 5]
    figure = found.plot(suppress_below=4)
    assert row_names(figure.axes[0]) == ["Men, married: yes", "Women, married: yes"]
    assert "1 with fewer than 4 members is hidden" in figure.caption
    assert_legible(figure)


def test_small_strata_and_clusters_of_a_trial_are_hidden_only_when_asked():
    arms = {"vaccinated": [(4, 24), (2, 9), (1, 2)], "control": [(12, 28), (5, 9), (2, 2)]}
    stratified, clustered = sl.stratified_pf(**arms), sl.clustered_pf(**arms)
    assert len(row_names(stratified.plot().axes[0])) == 4
    assert row_names(stratified.plot(suppress_below=20).axes[0]) == [
        "Stratum 1 (4/24 vs 12/28)",
        "All strata",
    ]
    figure = clustered.plot("clusters", suppress_below=5)
    assert figure.axes[0].collections[0].get_offsets()[:, 1].tolist() == [4 / 24, 2 / 9]
    assert "Of the 6 clusters, 2 with fewer than 5 members are hidden." in figure.caption
    data = pd.DataFrame({"pen": list("AAAABB"), "tx": list("vvccvc"), "y": [1, 2, 3, 4, 2, 1]})
    mitigated = sl.mitigated_fraction(
        "y ~ tx + pen", data, vaccinated="v", control="c", bootstrap=0, by="pen"
    )
    assert row_names(mitigated.plot("clusters", suppress_below=3).axes[0]) == ["Pen: A"]
    assert row_names(mitigated.plot("forest", suppress_below=3).axes[0]) == ["Pen: A", "Overall"]
    for each in (figure, mitigated.plot("clusters"), mitigated.plot("forest")):
        assert_legible(each)


def test_a_forest_of_more_rows_than_a_page_can_name_draws_them_all():
    figure = sl.stratified_pf(vaccinated=[(2, 9)] * 70, control=[(5, 9)] * 70).plot()
    assert sum(line.get_marker() == "o" for line in figure.axes[0].lines) == 70
    assert "too many to name" in figure.caption
    assert_legible(figure)


def test_ranked_predictions_are_those_of_the_table(fit):
    axes, table = fit.plot("predicted").axes[0], fit.strata()
    assert row_names(axes) == said(fit, table.index)
    assert "A: $10k-$20k; b: q; c: 1" in row_names(axes)
    assert axes.lines[0].get_xdata().tolist() == table["estimate"].tolist()
    assert (
        np.array(axes.collections[0].get_segments())[:, :, 0].tolist()
        == table[["lower", "upper"]].to_numpy().tolist()
    )


def test_a_cap_keeps_the_chosen_strata_and_never_hides_a_flagged_one(fit):
    table, special = fit.strata(), "$10k-$20k × q × 1"

    def shown(**options):
        labels = dict(zip(said(fit, table.index), table.index, strict=True))
        return {labels[name] for name in row_names(fit.plot("predicted", **options).axes[0])}

    furthest = (table["estimate"] - table["estimate"].mean()).abs().nlargest(3).index
    assert special not in furthest
    assert shown(n_strata=3) == set(furthest)
    assert shown(n_strata=2, select="size") == set(table["n"].nlargest(2).index)
    assert shown(select=[special]) == {special}
    assert shown(n_strata=3, highlight="rope", rope=1) == {special, *furthest[:2]}
    assert shown(only_flagged=True) == set(fit.interactions().query("flagged").index)
    assert "shows 3 of the 24 strata" in fit.plot("predicted", n_strata=3).get_label()
    assert not fit.plot("predicted", only_flagged=True, rope=50).axes


def test_upset_columns_spell_their_strata(fit):
    sizes, matrix, values = fit.plot("upset").axes
    table, names = fit.strata()[::-1], row_names(matrix)
    assert [bar.get_height() for bar in sizes.patches] == table["n"].tolist()
    assert values.lines[0].get_ydata().tolist() == table["estimate"].tolist()
    dots = {(int(x), names[int(y)]) for x, y in matrix.collections[-1].get_offsets()}
    levels = enumerate(table[["a", "b", "c"]].to_dict("records"), start=1)
    assert dots == {
        (k, f"{name.upper()}: {level}") for k, row in levels for name, level in row.items() if level != "0"
    }


def test_the_decomposition_finds_the_true_parts_and_leaves_covariates_out(fit):
    parts, levels = decomposition(maihda_view(fit)), fit.strata()
    truth = 0.8 * levels["a"].map(AWKWARD.index).astype(int) - 0.5 * levels["b"].map("pqr".index).astype(int)
    truth += 0.4 * (levels["c"] == "1") + 3 * (levels.index == "$10k-$20k × q × 1")
    assert (parts["total"] - (truth - truth.mean())).abs().max() < 0.4
    assert parts["interaction"].idxmax() == "$10k-$20k × q × 1"


def test_the_partition_draws_the_vpc_and_the_pcv(fit):
    found = fit.summary()["estimate"]
    widths = [[bar.get_width() for bar in axes.patches] for axes in fit.plot("vpc").axes]
    np.testing.assert_allclose(widths, [[found[name], 1 - found[name]] for name in ("vpc", "pcv")])


def test_the_roc_curve_encloses_the_mann_whitney_area(binary, people):
    score = binary.predict(model="null")["estimate"]
    cases, controls = score[people["case"]], score[~people["case"]]
    area = stats.mannwhitneyu(cases, controls).statistic / len(cases) / len(controls)
    x, y = binary.plot("roc").axes[0].lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(area, abs=1e-3)


def test_the_worst_fitted_stratum_is_named(binary, people):
    sums = (
        people.assign(p=binary.predict()["estimate"], n=1).groupby(["a", "b", "c"])[["case", "p", "n"]].sum()
    )
    deviance = stats.binom.logpmf(sums["case"], sums["n"], sums["case"] / sums["n"])
    deviance -= stats.binom.logpmf(sums["case"], sums["n"], sums["p"] / sums["n"])
    (named,) = binary.plot("prediction_deviation", n_labels=1).axes[1].texts
    assert " ".join(named.get_text().split()) == "A: {}; b: {}; c: {}".format(*sums.index[deviance.argmax()])


def test_the_predictive_check_tells_a_right_family_from_a_wrong_one():
    def share_outside(family):
        a = sl.fit_maihda("y ~ (1 | g)", data, family=family, method="ml")
        axes = a.plot("predictive_check").axes[0]
        upper, _, lower = axes.patches[0].get_data()
        observed = axes.lines[0].get_ydata()
        assert observed.sum() == pytest.approx(1)
        return np.mean((observed < lower) | (observed > upper))

    rng = np.random.default_rng(2)
    data = pd.DataFrame({"g": rng.choice(list("abcdefgh"), 3000), "y": rng.negative_binomial(1, 0.2, 3000)})
    assert share_outside("negbinomial") < 0.2
    assert share_outside("poisson") > 0.7


def test_groups_and_contexts_show_their_own_figures(people, tmp_path):
    data = people[(people["site"] != "west") | (people.index < 4)]
    a = sl.maihda("y ~ x + (1 | a:b)", data, method="reml", group="site")
    axes, groups = a.plot("group_vpc").axes[0], a.groups()
    drawn = [each.get_xdata()[0] for each in axes.lines if each.get_marker() == "o"]
    assert drawn == groups["vpc"].dropna().tolist()
    assert sum("not fitted" in each for each in row_names(axes)) == 1
    for kind in ("group_pcv", "group_between_variance", "group_components"):
        assert_legible(a.plot(kind))
    a.save(tmp_path / "a.nc")
    assert "predictive_check" in sl.load(tmp_path / "a.nc").group("east").plot_kinds()
    b = sl.maihda("y ~ (1 | a:b)", people, method="reml", context="site", decomposition="crossed-dimensions")
    drawn = [each.get_xdata()[0] for each in b.plot("context_vpc").axes[0].lines if each.get_marker() == "o"]
    assert drawn == b.summary()["estimate"][["vpc", "vpc_context"]].tolist()


def test_curves_follow_the_summary_and_the_trajectories(people):
    a = sl.maihda(
        "y ~ (1 + wave | a:b)",
        people.assign(wave=people.index % 3, y=people["y"] * (1 + people.index % 3)),
        method="reml",
    )
    found = a.summary()["estimate"]
    for name in ("vpc", "pcv"):
        drawn = a.plot(f"{name}_trajectory").axes[0].lines[0].get_ydata()
        assert drawn.tolist() == [found[f"{name}_exposure[{k}]"] for k in range(3)]
    figure = a.plot("trajectories", n_strata=3)
    curves = a.trajectories()["estimate"].unstack()
    curves = dict(zip(said(a, curves.index), curves.to_numpy().tolist(), strict=True))
    for line, name in zip(figure.axes[0].lines, figure.axes[0].texts, strict=False):
        assert line.get_ydata().tolist() == curves[" ".join(name.get_text().split())]
    panels = a.plot("trajectories", facet="b")
    for axes in panels.axes:
        assert len(axes.lines) == 5
        for line in axes.lines[:-1]:
            name = f"{' '.join(line.get_label().split())}; {axes.get_title().lower()}"
            assert line.get_ydata().tolist() == curves[name]
    assert_legible(panels)
    least = int(a.strata()["n"].median())
    kept = (a.strata()["n"] >= least).sum()
    hiding = a.plot("trajectories", suppress_below=least).axes[0]
    assert len(hiding.collections[0].get_segments()) + len(hiding.texts) == kept < 12
    assert len(row_names(a.plot("slopes", suppress_below=least).axes[0])) == kept
    assert len(figure.axes[0].texts) == 3
    assert_legible(a.plot("slopes"))


def test_the_support_curve_is_the_profile_likelihood():
    def profile(pf):
        def loss(risk):
            return -stats.binom.logpmf([4, 12], [24, 28], [risk * (1 - pf), risk]).sum()

        return -optimize.minimize_scalar(loss, bounds=(0, min(1, 1 / (1 - pf))), options={"xatol": 1e-9}).fun

    x, y = (
        sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28))
        .plot("support")
        .axes[0]
        .lines[0]
        .get_data()
    )
    best = profile(1 - (4 / 24) / (12 / 28))
    np.testing.assert_allclose(y[::80], [np.exp(profile(each) - best) for each in x[::80]], rtol=1e-6)
    x, y = sl.incidence_pf(vaccinated=(5, 200), control=(20, 100)).plot("support").axes[0].lines[0].get_data()
    share = 2 * (1 - x) / (2 * (1 - x) + 1)
    np.testing.assert_allclose(y, stats.binom.pmf(5, 25, share) / stats.binom.pmf(5, 25, 0.2))


def test_a_forest_gives_each_stratum_its_own_interval_and_marks_an_unbounded_one():
    figure = sl.stratified_pf(vaccinated=[(4, 24), (2, 9), (0, 5)], control=[(12, 28), (0, 9), (0, 5)]).plot()
    alone = sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28), method="skew").summary()
    assert figure.axes[0].lines[0].get_xdata().tolist() == alone.loc["pf", ["lower", "upper"]].tolist()
    texts = [each.get_text() for each in figure.axes[0].texts]
    assert texts[1].startswith("−∞ (−∞ to")
    assert texts[2].startswith("undefined")
    assert_legible(figure)


def test_clusters_show_their_own_mf_and_risk():
    data = pd.DataFrame(
        {"pen": np.repeat(["A", "B"], 4), "tx": list("vvcc") * 2, "y": [1, 2, 3, 4, 2, 4, 1, 3]}
    )
    m = sl.mitigated_fraction("y ~ tx + pen", data, vaccinated="v", control="c", bootstrap=0)
    assert m.plot("clusters").axes[0].collections[0].get_offsets()[:, 0].tolist() == [1, -0.5]
    pf = sl.clustered_pf(vaccinated=[(1, 10), (3, 10), (1, 5)], control=[(5, 10), (9, 10), (2, 5)])
    assert pf.plot("clusters").axes[0].collections[0].get_offsets()[:, 1].tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("HalfNormal(0.7)", stats.halfnorm(scale=0.7)),
        ("HalfCauchy(2)", stats.halfcauchy(scale=2)),
        ("Exponential(3)", stats.expon(scale=1 / 3)),
        ("Gamma(2, 3)", stats.gamma(2, scale=1 / 3)),
        ("InverseGamma(0.4, 0.3)", stats.invgamma(0.4, scale=0.3)),
        ("LogNormal(-1, 0.5)", stats.lognorm(0.5, scale=np.exp(-1))),
        ("Uniform(0.2, 0.6)", stats.uniform(0.2, 0.4)),
        ("Beta(0.5, 2)", stats.beta(0.5, 2)),
    ],
)
def test_prior_densities_match_scipy(text, law):
    x = np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(Prior.recorded(text).density(x), law.pdf(x))


def test_the_drawn_priors_are_those_of_the_fit():
    a = sl.load(SAVED / "maihda_posterior.nc")
    x, y = a.plot("prior_posterior").axes[0].lines[0].get_data()
    np.testing.assert_allclose(y, 2 * stats.t.pdf(x, 3, scale=13.5))
    rng = np.random.default_rng(0)
    share = rng.beta(0.5, 0.5, 200_000)
    additive = share * (rng.normal(size=(4, 200_000)) ** 2).mean(axis=0)
    pcv, density = additive / (additive + 1 - share), pcv_prior(Prior.recorded("Beta(0.5, 0.5)"), 4)
    chance = integrate.quad(lambda p: density(np.array([p]))[0], 0.6, 0.9)[0]
    assert chance == pytest.approx(np.mean((pcv > 0.6) & (pcv < 0.9)), abs=0.004)


def test_draws_on_a_lattice_get_bins_that_hold_equally_many_of_its_points():
    lattice = np.arange(-50, 51) / 50
    counts = np.histogram(lattice, bins_for([np.repeat(lattice, 9)]))[0]
    assert len(set(counts[:-1])) == 1


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("roc", {}, "kind"),
        ("predicted", {"cap": 3}, "no option 'cap'. It takes .*n_strata"),
        ("predicted", {"highlight": "rope"}, "needs a region"),
        ("predicted", {"facet": ["b", "cc"]}, "facet='cc' is not known.*'c'"),
        ("predicted", {"facet": ["a", "b", "c"]}, "one stratum each"),
        ("predicted", {"select": ["=1+1 × p × 0"], "suppress_below": 115}, "so it is hidden"),
        ("predicted", {"n_strata": 0}, "n_strata"),
        ("predicted", {"select": ["nobody"]}, "nobody"),
        ("prediction_deviation", {"label_by": "surprise"}, "label_by"),
    ],
)
def test_a_bad_option_is_named(fit, kind, options, words):
    with pytest.raises(sl.InputError, match=words):
        fit.plot(kind, **options)
