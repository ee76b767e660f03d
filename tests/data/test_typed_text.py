"""Formulas, names and values as people type them. Each remedy is pasted, and must work."""

import io
import re
import unicodedata

import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import pytest

from daskbips import RankRegressor, ReliabilityWarning, load
from tests.data.storage import clean_table
from tests.samples import real_table

pytestmark = pytest.mark.filterwarnings("error::daskbips.ReliabilityWarning")

TABLE = clean_table(400)
DAYS = TABLE["when"].dt.floor("D")


def complaint(formula, table):
    with pytest.raises((ValueError, TypeError, ReliabilityWarning)) as caught:
        RankRegressor(formula).fit(table)
    return str(caught.value)


def pasted(message):
    """The first call that the message offers."""
    start = re.search(r"(?:write|such as) (?=[\w.]+\()", message).end()
    depth = 0
    for end in range(start, len(message)):
        depth += (message[end] == "(") - (message[end] == ")")
        if message[end] == ")" and not depth:
            break
    return message[start : end + 1]


def column(formula, table):
    """The model must also load without trust."""
    model = RankRegressor(formula, missing="drop").fit(table)
    model.save("memory://typed/model.json")
    assert load("memory://typed/model.json").predict(table).equals(model.predict(table))
    return model.subsample_.X


@pytest.mark.parametrize(
    "slip",
    [" Malmö", "MALMÖ ", unicodedata.normalize("NFD", "Malmö"), "Malmö\xa0", "\ufeffMalmö"],
)
def test_levels_that_differ_by_a_slip(slip):
    table = TABLE.assign(city=TABLE["city"].mask((TABLE["city"] == "Malmö") & TABLE["flag"], slip))
    message = complaint("y ~ city", table)
    assert "differ only in case, spaces or Unicode" in message
    np.testing.assert_array_equal(
        column(f"y ~ {pasted(message)}", table), column("y ~ city", TABLE)
    )
    with pytest.raises(ValueError, match=r"not seen in fit\. It looks like 'Malmö'"):
        RankRegressor("y ~ city").fit(TABLE).predict(table)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (DAYS.dt.strftime("%d-%b-%Y"), (DAYS - pd.Timestamp("2000")).dt.days),
        (DAYS.dt.strftime("%B %d, %Y"), (DAYS - pd.Timestamp("2000")).dt.days),
        (DAYS.dt.strftime("%d.%m.%Y"), (DAYS - pd.Timestamp("2000")).dt.days),
        (DAYS.dt.strftime("%Y-%m-%d"), (DAYS - pd.Timestamp("2000")).dt.days),
        (DAYS, (DAYS - pd.Timestamp("2000")).dt.days),
        (DAYS.dt.date, (DAYS - pd.Timestamp("2000")).dt.days),
        (DAYS.dt.tz_localize("UTC"), (DAYS - pd.Timestamp("2000")).dt.days),
        (TABLE["wait"], TABLE["wait"].dt.days),
        (TABLE["when"].dt.strftime("%H:%M:%S"), TABLE["when"].dt.hour),
        (TABLE["x"].astype(str) + " kg", TABLE["x"]),
        (TABLE["x"].astype(str).str.replace(".", ","), TABLE["x"]),
        ((TABLE["k"] * 12_345).map("{:,}".format), TABLE["k"] * 12_345),
        (TABLE["x"].astype(str).mask(TABLE["flag"], "n/a"), TABLE["x"][~TABLE["flag"]]),
        (TABLE["x"].astype(object).mask(TABLE["flag"], "-"), TABLE["x"][~TABLE["flag"]]),
    ],
)
def test_values_that_are_not_yet_numbers(values, expected):
    table = TABLE.assign(**{"the value": values})
    remedy = pasted(complaint("y ~ `the value`", table))
    np.testing.assert_allclose(column(f"y ~ {remedy}", table)[:, 0], expected)


@pytest.mark.filterwarnings("ignore:A few rows steer")
@pytest.mark.parametrize(
    ("package", "name", "formula"),
    [
        ("ggplot2", "mpg", "hwy ~ model + trans"),
        ("AER", "Guns", "violent ~ state"),
        ("MASS", "Cars93", "Price ~ Manufacturer"),
    ],
)
def test_real_factors_get_no_warning(package, name, formula):
    assert len(RankRegressor(formula).fit(real_table(package, name)).coef_) > 12


@pytest.mark.parametrize("separator", [";", "\t", "|"])
def test_a_file_read_with_the_wrong_separator(separator):
    table = pd.read_csv(io.StringIO(TABLE[["x", "y"]].to_csv(sep=separator, index=False)))
    assert f"sep={separator!r}" in complaint("y ~ x", table)


@pytest.mark.parametrize(
    "name", ["hours worked", "price-usd", "area (m2)", "class", "2020", "driver's age", "a.b c"]
)
def test_a_name_that_needs_backticks(name):
    table = TABLE.rename(columns={"x": name})
    remedy = complaint(f"y ~ log({name}) + k", table).split("backticks: ")[1]
    np.testing.assert_allclose(column(remedy, table)[:, 0], np.log(TABLE["x"]))


@pytest.mark.parametrize("name", ["area_m²", "\u00b5g", "pd"])
@pytest.mark.parametrize("quote", ["", "`"])
def test_names_that_python_would_change(name, quote):
    formula = f"y ~ I({quote}{name}{quote}.clip(0, 9))"
    np.testing.assert_allclose(column(formula, TABLE.rename(columns={"x": name}))[:, 0], TABLE["x"])


def test_names_that_are_not_text():
    table = TABLE[["x", "k", "y"]].rename(columns={"k": 2020})
    model = RankRegressor("y ~ .").fit(table)
    assert list(model.coef_table().index) == ["Intercept", "x", "2020"]
    np.testing.assert_allclose(
        model.predict(table), RankRegressor("y ~ x + k").fit(TABLE).predict(TABLE)
    )
    assert table.columns[1] == 2020


def test_arithmetic_outside_i():
    remedy = complaint("y - x ~ k", TABLE).split("write ")[1]
    np.testing.assert_allclose(
        RankRegressor(remedy).fit(TABLE).subsample_.y, TABLE["y"] - TABLE["x"]
    )
    assert "write I(x**2)" in complaint("y ~ x^2", TABLE)
    assert "only leaves out a term" in complaint("y ~ x - k", TABLE)
    assert "closest names are 'big'" in complaint("y ~ . - bgi", TABLE[["x", "big", "y"]])


@pytest.mark.parametrize(
    "formula",
    [
        "(x + k + city)**2",
        "(x + k + flag)^5",
        "city / x",
        "x %in% city",
        "x*city - city",
        "x:k + 1",
    ],
)
def test_the_algebra_of_terms_is_formulaics(formula):
    names = RankRegressor(f"y~{formula}").fit(TABLE).coef_table().index
    assert list(names) == list(formulaic.model_matrix(f"y~{formula}", TABLE).rhs.columns)


@pytest.mark.parametrize("operator", [":", "*"])
def test_a_formula_far_past_the_limit_is_refused_before_it_is_listed(operator):
    """Listing 2⁴⁰ columns would never end."""
    table = pd.DataFrame(np.random.default_rng(0).choice(["u", "v"], (99, 40))).add_prefix("c")
    for formula in (operator.join(table.columns), "(.)**30"):
        assert "limit of 2000" in complaint(f"y ~ {formula}", table.assign(y=np.arange(99)))


@pytest.mark.parametrize("pattern", ["\u2013{} kg", "-EUR {}"])
def test_no_code_is_offered_that_would_lose_a_sign(pattern):
    table = TABLE.assign(x=TABLE["x"].map(pattern.format))
    with pytest.warns(ReliabilityWarning, match="measures") as caught:
        RankRegressor("y ~ x").fit(table)
    assert "extract" not in str(caught[0].message)


def test_a_format_of_dates_is_never_guessed():
    table = TABLE.assign(day=DAYS.dt.strftime("%d/%m/%Y"), iso=DAYS.astype(str))
    for term in ("pd.to_datetime(day)", "day.astype('M8[s]')"):
        assert "format=" in complaint(f"y ~ I({term}.dt.month)", table)
    found = column("y ~ I(pd.to_datetime(iso).dt.month)", table)
    np.testing.assert_array_equal(found[:, 0], DAYS.dt.month)


@pytest.mark.parametrize("term", ["k > 12", "12 <= k", "k.between(5, 12)", "k.lt(12.5)"])
def test_text_is_not_ordered_against_a_number(term):
    table = TABLE.assign(k=TABLE["k"].astype(str).mask(TABLE.index == 3, "?"))
    message = complaint(f"y ~ I({term})", table)
    assert "such as '?'" in message
    mended = f"y ~ I({re.sub(r'k(?![a-z])', pasted(message), term)})"
    found = RankRegressor(mended).fit(table).subsample_.X[:, 0]
    np.testing.assert_array_equal(found, eval(term, {"k": TABLE["k"].mask(TABLE.index == 3)}))


@pytest.mark.parametrize("spelling", ["{}", "{:03}", "{}.0", " {}"])
def test_text_equals_the_number_that_it_spells(spelling):
    numbers = TABLE["k"] % 12
    table = TABLE.assign(k=numbers.map(spelling.format).mask(TABLE["flag"], "none"))
    model = RankRegressor("y ~ I(k == 10) + I(k.isin([6, 7.0, 'none']))").fit(table)
    expected = (numbers == 10) & ~TABLE["flag"], numbers.isin([6, 7]) | TABLE["flag"]
    np.testing.assert_array_equal(model.subsample_.X.T, expected)


@pytest.mark.parametrize("term", ["np.where(v, x, 0)", "v.astype(bool)", "np.logical_or(x > 3, v)"])
@pytest.mark.parametrize("dtype", ["string", object])
def test_text_that_says_no_is_not_taken_for_true(term, dtype):
    table = TABLE.assign(v=np.where(TABLE["flag"], "1", "0")).astype({"v": dtype})
    assert "v != '0'" in complaint(f"y ~ I({term})", table)
    for mended in ("v != '0'", "v == True", "v.str.replace('0', '').astype(bool)"):
        found = RankRegressor(f"y ~ I({mended})").fit(table).subsample_.X[:, 0]
        np.testing.assert_array_equal(found, TABLE["flag"])


def test_dates_as_text_are_ordered_only_if_the_year_comes_first():
    formula, expected = "y ~ I(day > '2021-05-15')", DAYS > "2021-05-15"
    model = RankRegressor(formula).fit(TABLE.assign(day=DAYS.dt.strftime("%Y-%m-%d")))
    np.testing.assert_array_equal(model.subsample_.X[:, 0], expected)
    table = TABLE.assign(day=DAYS.dt.strftime("%d/%m/%Y"))
    parsed = re.search(r"pd\.to_datetime\(.*?\)", complaint(formula, table))[0]
    model = RankRegressor(formula.replace("day", parsed)).fit(table)
    np.testing.assert_array_equal(model.subsample_.X[:, 0], expected)


def test_the_remedy_for_a_code_read_as_a_number_restores_its_zeros():
    table = TABLE.assign(month=TABLE["k"] % 12 + 1)
    padded = table.assign(month=table["month"].map("{:02}".format))
    model = RankRegressor("y ~ C(month)").fit(padded)
    with pytest.raises(ValueError, match="changed type") as caught:
        model.predict(table)
    converted = eval(str(caught.value).split("Convert it with ")[1][:-1], {"table": table})
    np.testing.assert_array_equal(
        model.predict(table.assign(month=converted)), model.predict(padded)
    )


def test_text_after_a_partition_of_gaps_gets_a_remedy_that_works():
    """Dask takes the column for numbers, as its first partition has it."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": rng.choice(["a", "b"], 50), "y": rng.normal(size=50)})
    table = dd.from_map(pd.DataFrame, [rows.assign(g=np.nan), rows], enforce_metadata=False)
    with pytest.raises(ValueError, match=r"categories, use C\(g\)"):
        RankRegressor("y ~ g", missing="drop").fit(table)
    model = RankRegressor("y ~ C(g)", missing="drop").fit(table)
    assert model.coef_ == pytest.approx(RankRegressor("y ~ g").fit(rows).coef_)


@pytest.mark.parametrize(
    "formula", ["y ~ I(k^2)", "y ~ I(2 ^ k)", "y ~ I(k^-1)", "I(k^2) ~ y", "y ~ I(y^.5)"]
)
def test_a_power_that_is_written_as_in_r_is_not_taken_silently(formula):
    table = pd.DataFrame({"k": np.arange(1, 51), "y": np.random.default_rng(0).random(50)})
    assert "write ** in its place" in complaint(formula, table)


def test_a_caret_between_conditions_or_in_a_name_is_left_alone():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a1": rng.random(90) < 0.5, "b": rng.random(90) < 0.5})
    table["m^2"], table["y"] = rng.normal(size=(2, 90))
    assert len(RankRegressor("y ~ I(a1 ^ b) + I(2 * `m^2`)").fit(table).coef_) == 2


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("jobs ~ factor(city)", "Use C() for factor()"),
        ("jobs ~ gender | city | experience ~ holes", "Instruments are not supported"),
        ("call ~ gender", "response, I(call == 'no')"),
    ],
)
def test_other_packages_habits_get_their_own_remedy(formula, remedy):
    assert remedy in complaint(formula, real_table("AER", "ResumeNames"))


def test_a_factor_whose_numbers_became_text_is_only_told_to_convert():
    table = real_table("AER", "Guns")
    model = RankRegressor("log(violent) ~ C(year)").fit(table)
    with pytest.raises(ValueError, match=r"pd\.to_numeric\(table\['year'\]\)\.$"):
        model.predict(table.astype({"year": str}))
