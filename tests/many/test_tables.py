"""The table that journals print, in each format; and models in the package maketables."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from markdown_it import MarkdownIt

from daskbips import (
    BIPSRegressor,
    Fits,
    LeastSquaresRegressor,
    MMRegressor,
    QuantileRegressor,
    RankRegressor,
    SparseRankRegressor,
    fit_many,
    load,
)
from tests.many.tables import SMALL, TABLE

HOSTILE = [
    "<script>alert(1)</script>",
    "a | b \\| c",
    "**bold** _it_ `code` ~~out~~",
    "[link](x) ![image](y) <b>",
    r"\input{file} 50% & $5 #1 a_b^c ~",
    "[3pt] &amp; --",
    "売上",
]


@pytest.fixture(scope="module")
def fits():
    models = {
        "Pooled": RankRegressor("y ~ flag + x + z + arm"),
        "Within": LeastSquaresRegressor("log(spend) ~ flag + x | shop", missing="drop"),
        "Tail": QuantileRegressor("y ~ flag", quantile=0.9),
    }
    return fit_many(models, TABLE, clusters="user")


def html_rows(text):
    """An element inside a cell, but for the stars, would be a name that was taken for markup."""
    root = ElementTree.fromstring(f"<div>{text}</div>")
    assert {inner.tag for row in root.iter("tr") for cell in row for inner in cell} <= {"sup"}
    return [["".join(cell.itertext()) for cell in row] for row in root.iter("tr")]


def markdown_rows(text):
    return html_rows(MarkdownIt().enable(["table", "strikethrough"]).render(text))


def latex_rows(text):
    """Undoes the escapes, and fails on any sign that LaTeX would still act on."""
    words = {"backslash": "\\", "asciitilde": "~", "asciicircum": "^", "asciigrave": "`"}
    words |= {"less": "<", "greater": ">", "bar": "|", "superscript": "²", "quotesingle": "'"}
    escape = r"\\([&%$#_{}])|\\text(\w+)\{2?\}|\$(-)\$|\$\^\{(\*+)\}\$|\{\}"

    def plain(cell):
        assert not re.search(r"[\\&%$#_{}~^<>|]|--", re.sub(escape, " ", cell)), cell
        return re.sub(
            escape, lambda m: words.get(m[2]) or m[m.lastindex or 0] * bool(m.lastindex), cell
        )

    lines = [line.removesuffix(r"\\") for line in text.splitlines() if line.endswith(r"\\")]
    assert not any(line.lstrip().startswith(("[", "*")) for line in lines)
    return [[plain(cell.strip()) for cell in line.split(" & ")] for line in lines]


def by_label(table):
    return {label: cells for label, *cells in html_rows(table.to_html())}


def test_estimates_and_errors_are_the_models_own(fits):
    rows = html_rows(fits.summary().to_html())
    assert rows[:2] == [["", *fits], ["Response", "y", "log(spend)", "y"]]
    labels = [row[0] for row in rows]
    assert labels[2:14:2] == [*fits["Pooled"].coef_table().index[1:], "Intercept"]
    for k, model in enumerate(fits.values(), 1):
        table = model.coef_table()
        for place in range(2, 14, 2):
            name, estimate, error = labels[place], rows[place][k], rows[place + 1][k]
            if name not in table.index:
                assert estimate == error == ""
                continue
            own = table.loc[name]
            assert error[0] + error[-1] == "()"
            assert float(error[1:-1]) == pytest.approx(own["se"], rel=0.005)
            assert float(estimate.rstrip("*")) == pytest.approx(own["coef"], abs=0.005 * own["se"])
            assert estimate.count("*") == np.sum(own["p_value"] < np.array([0.05, 0.01, 0.001]))


def test_the_facts_beneath(fits):
    found = by_label(fits.summary())
    assert found["shop effects"] == ["No", "Yes", "No"]
    assert found["Estimator"] == ["Rank", "Least squares", "Quantile 0.9"]
    assert found["Clustered by"] == ["user"] * 3
    assert found["Clusters"][0] == str(TABLE["user"].nunique())
    assert found["Rows"] == ["1,200", f"{TABLE['spend'].count():,}", "1,200"]


def test_terms_labels_and_stars(fits):
    table = fits.summary(["x", "flag"], labels={"flag": "Treated", "shop": "Shop"}, stars=False)
    found = by_label(table)
    assert list(found)[2:4] == ["x", "Treated"] and "Intercept" not in found
    assert found["arm"] == ["Yes", "No", "No"] and "Shop effects" in found
    assert "*" not in str(table)
    with pytest.raises(ValueError, match=r"No model has the term 'flags'.*'flag'"):
        fits.summary("flags")


def test_names_stay_text_in_every_format():
    table = TABLE.assign(level=np.array(HOSTILE)[TABLE["user"] % len(HOSTILE)])
    model = LeastSquaresRegressor("y ~ level + x | shop").fit(table, clusters="user")
    labels = dict(zip(["x", "shop", "user", "y"], HOSTILE[::-1], strict=False))
    summary = Fits(dict.fromkeys(HOSTILE, model)).summary(labels=labels)
    rows = html_rows(summary.to_html())
    assert rows[0][1:] == HOSTILE and rows[1][1] == labels["y"]
    assert [row[0] for row in rows[2:14:2]] == list(model.coef_table().index[:-1])
    assert markdown_rows(summary.to_markdown()) == rows
    assert latex_rows(summary.to_latex()) == rows
    lines = [line for line in str(summary).splitlines() if set(line) != {"-"}]
    shown = [re.split(" {2,}", line.strip()) for line in lines[: len(rows)]]
    assert shown == [list(filter(None, row)) for row in rows]
    assert summary._repr_html_() == summary.to_html()


def test_control_characters_do_not_break_a_row(fits):
    summary = Fits({"one\ntwo\x1b[31m": fits["Tail"]}).summary()
    plain = Fits({"one": fits["Tail"]}).summary()
    for method in ("__str__", "to_markdown", "to_latex", "to_html"):
        found, expected = getattr(summary, method)(), getattr(plain, method)()
        assert found.count("\n") == expected.count("\n") and "\x1b" not in found


@pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")
def test_an_unreliable_error_has_a_dagger_and_its_warning_stays_text():
    table = TABLE.assign(**{"<b>_1_": 1.0 * (TABLE["user"] == 5)})
    model = LeastSquaresRegressor("y ~ x + `<b>_1_`").fit(table, clusters="user")
    summary = Fits({"<i>": model}).summary()
    rows = html_rows(summary.to_html())
    assert rows[5][1].endswith("†") and "*" not in rows[4][1] and "†" not in rows[3][1]
    note = f"<i>: {model.diagnostics()['message'].iloc[0]}"
    for html in (summary.to_html(), MarkdownIt().enable("table").render(summary.to_markdown())):
        paragraphs = ElementTree.fromstring(f"<div>{html}</div>").iter("p")
        assert note in ["".join(own.itertext()) for own in paragraphs]
    assert "<" not in summary.to_latex()


@pytest.fixture(scope="module")
def others():
    models = {
        "mm": MMRegressor("y ~ flag + x"),
        "bips": BIPSRegressor("y ~ flag + x", **SMALL),
        "lasso": SparseRankRegressor("y ~ flag + x"),
    }
    return fit_many(models, TABLE)


def test_a_penalised_fit_has_estimates_alone(others):
    rows = html_rows(others.summary("x").to_html())
    assert float(rows[2][3]) == pytest.approx(others["lasso"].coef_[1], rel=1e-3)
    assert rows[3][3] == "" and rows[3][1].startswith("(")


def test_maketables_shows_every_model_beside_one_of_statsmodels(fits, others):
    import maketables

    models = [*fits.values(), *others.values(), smf.ols("y ~ flag + x", TABLE).fit()]
    table = maketables.ETable(models, coef_fmt="b:.4f \n (se:.4f)").df
    cells = table.xs("flag", level=-1).iloc[0]
    for cell, model in zip(cells, models[:-1], strict=False):
        own = model.coef_table().loc["flag"]
        assert f"{own['coef']:.4f}" in cell and ("se" not in own or f"({own['se']:.4f})" in cell)
    assert "nan" not in "".join(cells)
    counts = table.xs("Observations", level=-1).iloc[0].tolist()
    assert counts[:2] == ["1,200", f"{TABLE['spend'].count():,}"]
    assert table.xs("shop", level=-1).iloc[0].tolist()[:3] == ["-", "x", "-"]
    assert table.xs("Intercept", level=-1).iloc[0].tolist()[1] == ""
    assert maketables.ETable(fits).df.equals(maketables.ETable(list(fits.values())).df)


def test_loaded_models_still_name_their_clusters_and_weights(tmp_path):
    model = LeastSquaresRegressor("y ~ flag").fit(TABLE, sample_weight="w", clusters="user")
    model.save(tmp_path / "model.json")
    text = str(Fits({"a": load(tmp_path / "model.json")}).summary())
    assert text == str(Fits({"a": model}).summary())
    assert re.search(r"Clustered by +user", text) and re.search(r"Weights +w", text)


def test_an_interaction_is_one_row_in_whichever_order_it_is_written():
    models = {
        "a": LeastSquaresRegressor("y ~ flag * x"),
        "b": LeastSquaresRegressor("y ~ x * flag"),
    }
    both = fit_many(models, TABLE)
    text = str(both.summary())
    assert "x:flag" not in text
    _, first, second = re.search(r"flag:x.*", text)[0].split()
    assert first == second
    assert re.search(r"flag:x +Yes +Yes", str(both.summary("x")))


def test_a_mistyped_label_is_warned_of_and_greek_becomes_symbols(fits):
    with pytest.warns(UserWarning, match="'flags'.*closest names are 'flag'"):
        fits.summary(labels={"flags": "Flag"})
    latex = fits.summary(labels={"flag": "Δ β₁"}).to_latex()
    assert r"$\Delta$ $\beta$\textsubscript{1}" in latex


def test_a_tuple_stays_a_models_name(fits):
    table = Fits({("q", 0.9): fits["Tail"], ("r", 1): fits["Pooled"]}).coef_table()
    assert list(table.index.unique("model")) == [("q", 0.9), ("r", 1)]


def test_slopes_that_every_penalty_left_at_zero_get_no_line():
    X = np.random.default_rng(0).normal(size=(200, 50))
    models = {name: SparseRankRegressor(penalty=name, alpha=0.4) for name in ("lasso", "scad")}
    text = str(fit_many(models, X, 3 * X[:, 7] + X[:, 0] ** 2).summary())
    assert re.findall(r"^x\d+", text, re.M) == ["x7"]
    assert re.search(r"Penalty +lasso, 0.4 +scad, 0.4", text)


def test_a_factors_label_names_its_levels():
    table = pd.DataFrame({"g": list("abc") * 20, "y": np.random.default_rng(0).normal(size=60)})
    fits = fit_many({"one": LeastSquaresRegressor("y ~ g")}, table)
    text = str(fits.summary(labels={"g": "Group", "g[T.c]": "Third"}))
    assert "Group: b" in text
    assert "Third" in text
    assert "g[" not in text
