"""What a fit says of far responses, and of leverage points that mask one another."""

import re

import numpy as np
import pandas as pd
import pytest

from daskbips import (
    BIPSRegressor,
    LeastSquaresRegressor,
    RankRegressor,
    ReliabilityWarning,
    SparseRankRegressor,
)
from examples.reliability.steering import NOTE, WARNINGS, findings, planted
from tests.samples import real_table

pytestmark = pytest.mark.filterwarnings("error::daskbips.ReliabilityWarning")

BOTH = [RankRegressor, LeastSquaresRegressor]


def warning_of(model, *data, match):
    with pytest.warns(ReliabilityWarning, match=match) as caught:
        model.fit(*data)
    (warning,) = caught
    return str(warning.message)


def quoted(pattern, message):
    return float(re.search(pattern + r" (?:about )?(-?[\d,]+\.?\d*)", message)[1].replace(",", ""))


@pytest.mark.parametrize("kind", [*BOTH, BIPSRegressor, SparseRankRegressor])
def test_a_code_among_the_educated(kind):
    table, formula = real_table("AER", "CPS1988"), "y ~ education + experience"
    coded = (table["education"] > 12) & (np.random.default_rng(0).random(len(table)) < 0.25)
    table["y"] = np.log(table["wage"]).mask(coded, 999)
    message = warning_of(kind(formula), table, match="^Far responses")
    oracle = kind if kind is LeastSquaresRegressor else RankRegressor
    clean = oracle(formula).fit(table[~coded]).coef_[0]
    assert quoted("'education' would be", message) == pytest.approx(clean, rel=0.05)
    assert quoted("without", message) == pytest.approx(coded.sum(), rel=0.05)
    assert ("RankRegressor" in message) == (kind is LeastSquaresRegressor)


def test_belgian_phone_calls():
    message = warning_of(RankRegressor("calls ~ year"), real_table("MASS", "phones"), match="^Far")
    assert quoted("'year' would be", message) == pytest.approx(1.10, abs=0.05)  # R's MM estimate


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize(
    ("name", "formula", "count"),
    [
        ("starsCYG", "`log.light` ~ `log.Te`", 4),
        ("hbk", "Y ~ X1 + X2 + X3", 10),
        ("wood", "y ~ x1 + x2 + x3 + x4 + x5", 4),
    ],
)
def test_the_known_bad_leverage_points_of_classic_tables(kind, name, formula, count):
    with pytest.warns(ReliabilityWarning, match=f"^A few rows steer.* without {count} rows"):
        kind(formula).fit(real_table("robustbase", name))


def test_a_clump_that_is_far_out_in_no_single_column():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 2)) @ [[1, 1], [0, 0.2]]
    y = X.sum(axis=1) + 0.3 * rng.normal(size=1000)
    X[:100], y[:100] = [1.2, -1.2] + 0.05 * X[:100], 4 + 0.1 * y[:100]
    message = warning_of(LeastSquaresRegressor(), X, y, match="^A few .* without 100 rows")
    clean = np.linalg.lstsq(np.column_stack([X, np.ones(1000)])[100:], y[100:])[0]
    assert quoted("'x1' would be", message) == pytest.approx(clean[1], abs=0.005)


def test_carats_typed_as_milligrams():
    stones, formula = real_table("ggplot2", "diamonds"), "price ~ carat + cut"
    clean = RankRegressor(formula).fit(stones).coef_table().coef["carat"]
    stones.loc[stones.sample(53, random_state=0).index, "carat"] *= 200
    message = warning_of(RankRegressor(formula), stones, match="^A few .* 53 rows")
    assert quoted("'carat' would be", message) == pytest.approx(clean, rel=0.05)


@pytest.mark.parametrize("kind", BOTH)
def test_a_factor_is_named_once(kind):
    rng = np.random.default_rng(0)
    g = rng.choice(list("abcde"), 2000)
    coded = np.isin(g, ["c", "d"]) & (rng.random(2000) < 0.3)
    table = pd.DataFrame({"g": g, "y": np.where(coded, 9999, rng.normal(size=2000))})
    message = warning_of(kind("y ~ g"), table, match=f"without {coded.sum()} rows")
    assert message.count("'g'") == 1
    assert "g[" not in message


@pytest.mark.parametrize(("n", "rows"), [(50, "1 row,"), (200_000, "a few rows, too rare")])
def test_one_wild_response_decides_least_squares_alone(n, rows):
    X, y = planted("normal errors", n, np.random.default_rng(0))
    y[7] = 1e8
    warning_of(LeastSquaresRegressor(), X, y, match=f"without {rows}.*RankRegressor")
    assert not findings(RankRegressor().fit(X, y), *WARNINGS, NOTE)


def test_a_code_in_a_rating():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    y = np.clip(np.round(3 + 0.5 * x + rng.normal(size=2000)), 1, 5)
    y[coded := (x > 0) & (rng.random(2000) < 0.2)] = 99
    warning_of(RankRegressor(), x[:, None], y, match=f"without {coded.sum()} rows")


@pytest.mark.parametrize("n", [30, 300, 3000])
def test_symmetric_heavy_tails_earn_nothing(n):
    rng = np.random.default_rng(0)
    for _ in range(10):
        model = RankRegressor().fit(*planted("Cauchy errors", n, rng))
        assert not findings(model, *WARNINGS, NOTE)


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("data", ["lognormal errors of unequal spread", "counts", "mostly zero"])
def test_a_skewed_or_tied_response_earns_no_warning(kind, data):
    assert not findings(kind().fit(*planted(data, 3000, np.random.default_rng(0))), *WARNINGS)


@pytest.mark.parametrize("kind", BOTH)
def test_rare_ones_are_not_far_and_rare_zeros_earn_a_note(kind):
    rng = np.random.default_rng(0)
    X, z = rng.normal(size=(3000, 1)), rng.normal(size=(2, 3000))
    rare = X[:, 0] + z[0] > 1.5
    assert not findings(kind().fit(X, 1.0 * rare), *WARNINGS, NOTE)
    assert f"without {rare.sum()} rows" in findings(kind().fit(X, ~rare * (100 + 5 * z[1])), NOTE)


def test_a_move_that_is_small_beside_the_slope_earns_nothing():
    X, y = planted("999 in a tenth", 10_000, np.random.default_rng(0))
    warning_of(RankRegressor(), X, y, match="'x0'")
    assert not findings(RankRegressor().fit(X, y + 10 * X.sum(axis=1)), *WARNINGS, NOTE)


def test_rows_of_negligible_weight_earn_nothing():
    X, y = planted("999 in a tenth", 2000, np.random.default_rng(0))
    model = RankRegressor().fit(X, y, np.where(y == 999, 1e-6, 1.0))
    assert not findings(model, *WARNINGS, NOTE)


@pytest.mark.parametrize("kind", BOTH)
def test_a_fill_value_that_drowns_the_other_responses(kind):
    X, y = planted("999 in a tenth", 2000, np.random.default_rng(0))
    clean = np.linalg.lstsq(np.column_stack([X, np.ones(2000)])[y != 999], y[y != 999])[0]
    message = warning_of(kind(), X, np.where(y == 999, 9.97e36, y), match="without 200 rows")
    assert quoted("'x0' would be", message) == pytest.approx(clean[0], abs=0.02)


def test_zeros_with_round_off_are_still_ties():
    rng = np.random.default_rng(0)
    X, y = planted("mostly zero", 2000, rng)
    assert not findings(RankRegressor().fit(X, y + 1e-13 * rng.random(2000)), *WARNINGS)


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize(("code", "share"), [(-1, 0.04), (-9, 0.12), (20, 0.12)])
def test_a_code_that_wipes_out_a_slope_need_not_be_far_from_the_fit(kind, code, share):
    houses = real_table("MASS", "Boston")
    houses.loc[np.random.default_rng(0).random(len(houses)) < share, "rm"] = code
    warning_of(kind("medv ~ rm + lstat + ptratio"), houses, match=f"^A few .*'rm'.* at {code}")


@pytest.mark.parametrize("kind", BOTH)
def test_a_code_is_found_opposite_a_long_tail(kind):
    wages, formula = real_table("AER", "CPS1988"), "wage ~ education + experience"
    coded = (wages["education"] > 12) & (np.random.default_rng(0).random(len(wages)) < 0.1)
    clean = kind(formula).fit(wages[~coded]).coef_[0]
    wages.loc[coded, "wage"] = -999
    message = warning_of(kind(formula), wages, match="^Far responses")
    assert quoted("'education' would be", message) == pytest.approx(clean, rel=0.03)


@pytest.mark.parametrize("kind", BOTH)
def test_a_huge_offset_hides_no_code(kind):
    wages = real_table("wooldridge", "wage1")
    coded = (wages["educ"] > 12) & (np.random.default_rng(0).random(len(wages)) < 0.3)
    wages["wage"] = wages["wage"].mask(coded, 99) + 1e12
    warning_of(kind("wage ~ educ + exper"), wages, match=f"without {coded.sum()} rows")


def test_an_undrawn_outlier_is_not_blamed_on_its_whole_level():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": rng.choice(list("abc"), 50_000), "y": rng.normal(size=50_000)})
    table.loc[7, ["g", "y"]] = "b", 1e6
    model = LeastSquaresRegressor("y ~ g", subsample_size=1000)
    message = warning_of(model, table, match="too rare to be in the subsample")
    assert abs(quoted("would be", message)) < quoted("±", message) < 0.2
