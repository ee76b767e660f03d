"""A term sees what a column holds, and never how it is stored or cut."""

from itertools import pairwise

import dask
import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
import xarray as xr
from hypothesis import assume
from hypothesis import strategies as st

from daskbips import RankRegressor, ReliabilityWarning, load
from daskbips.data.columns.canonical import as_kind
from daskbips.data.columns.kinds import Kind
from tests.data.storage import SIZES, STORAGES, clean_table, partitioned, stored
from tests.simulations import searched

pytestmark = pytest.mark.filterwarnings("ignore:A few rows steer")

TABLE, NEW = clean_table(), clean_table(60, seed=1)
NUMBERS = [
    *("x", "log(x)", "I(x > 0.2)", "I(x <= 1.3)", "I(x == 2.1)", "k", "I(k**3)", "I(k * k % 7)"),
    *("I(k & 4)", "I(k // 50 - 1)", "I(big % 1000)", "I((big - 1700000000000000000) / 1e9)"),
    *("flag", "I(~flag)", "I(x * flag)", "I(x * (city == 'Oslo'))", "I(flag & (k > 50))"),
    *("I(size >= 'medium')", "I(size.cat.codes)", "I(city.str.len() * x)", "when.dt.hour.abs()"),
    *("I(when > '2021-05-01')", "I(wait.dt.days)", "I(wait / np.timedelta64(1, 'h'))"),
    *("np.where(city.isin(['Riga', 'Åbo']), x, k)", "x.clip(1, 4)", "I(x.fillna(0) * k)"),
]
LEARNED = [
    *("center(x)", "scale(data=k)", "poly(k, 2)", "standardize(log(k))"),
    *("bs(x, df=4, extrapolation='extend')", "cr(k, df=3, constraints='center')"),
]
FACTORS = [
    *("C(city)", "size", "C(wait)", "C(flag)", "C(k % 3)", "C((k % 3).astype(str))", "C(x // 2)"),
    *("C(city.str.upper(), contr.sum)", "C(when.dt.quarter)", "C(data=big % 2)"),
]
terms = st.one_of(
    st.sampled_from(NUMBERS + LEARNED + FACTORS),
    st.tuples(st.sampled_from(NUMBERS), st.sampled_from(FACTORS)).map(":".join),
)
ways = st.fixed_dictionaries({name: st.sampled_from(each) for name, each in STORAGES.items()})


def cut(table, ways, cuts):
    """Each partition is converted by itself, so its categories are its own."""
    ends = [0, *sorted(min(each, len(table)) for each in cuts), len(table)]
    parts = [stored(table.iloc[a:b].reset_index(drop=True), ways) for a, b in pairwise(ends)]
    return partitioned(parts) if cuts else parts[0]


def matrix(formula, table, **options):
    return RankRegressor(formula, **options).fit(table).subsample_.X


@searched(
    st.lists(terms, min_size=1, max_size=3, unique=True),
    *[ways, st.lists(st.integers(1, 159), max_size=3, unique=True)] * 2,
    quick=50,
    full=120,
)
def test_any_formula_storage_and_partitioning_give_formulaics_matrix(
    terms, fit_ways, fit_cuts, new_ways, new_cuts
):
    formula = " + ".join(terms).replace("when.dt.hour.abs()", "{when.dt.hour.abs()}")
    expected = formulaic.model_matrix(formula, TABLE)
    X = expected.to_numpy(float)
    assume(np.linalg.matrix_rank(X / (np.abs(X).max(axis=0) + 1e-9), 1e-4) == X.shape[1])
    with dask.config.set(scheduler="synchronous"):
        model = RankRegressor(f"y ~ {formula}").fit(cut(TABLE, fit_ways, fit_cuts))
        found = dask.compute(model.predict(cut(NEW, new_ways, [k % 59 + 1 for k in new_cuts[:1]])))
    assert list(model.coef_table().index) == list(expected.columns)
    # A bare column keeps its binary value, which in float16 has three digits.
    rounding = {"float16": 1e-3, "float32": 1e-7, "Float32": 1e-7, "float32[pyarrow]": 1e-7}
    is_bare = any(term.split(":")[0] == "x" for term in terms)
    slack = [1e-9 + is_bare * rounding.get(way["x"], 0) for way in (fit_ways, new_ways)]
    np.testing.assert_allclose(model.subsample_.X, X[:, 1:], slack[0], 1e-9)
    new, coef = expected.model_spec.get_model_matrix(NEW), model.coef_table()["coef"].to_numpy()
    size = np.abs(new.to_numpy(float)) @ np.abs(coef)
    assert (np.abs(found[0].to_numpy() - new.to_numpy(float) @ coef) <= slack[1] * size).all()


FORMULA = "y ~ I(x > 0.2) + I(big % 1000) + I(k * flag) + C(city) + C(wait) + I(when.dt.hour)"


def through_parquet(table, folder):
    table.to_parquet(folder / "table.parquet")
    return dd.read_parquet(folder / "table.parquet", dtype_backend="pyarrow")


def through_hive(table, folder):
    dd.from_pandas(table.assign(k=table["k"] % 3)).to_parquet(folder, partition_on=["k", "city"])
    return dd.read_parquet(folder)


def through_arrow_dataset(table, folder):
    through_hive(table, folder)
    return ds.dataset(folder, partitioning="hive")


def through_netcdf(table, folder):
    table.drop(columns="size").astype({"x": "f4", "city": object}).to_xarray().to_netcdf(
        folder / "table.nc"
    )
    return xr.open_dataset(folder / "table.nc", chunks={"index": 50}, decode_timedelta=True)


def through_polars(table, folder):
    return pl.from_pandas(table).with_columns(pl.col("city").cast(pl.Categorical))


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize(
    "route", [through_parquet, through_hive, through_arrow_dataset, through_netcdf, through_polars]
)
def test_files_and_other_libraries(route, tmp_path):
    table = TABLE.assign(k=TABLE["k"] % 3)
    expected, data = RankRegressor(FORMULA).fit(table), route(table, tmp_path)
    model = RankRegressor(FORMULA).fit(data)
    pd.testing.assert_frame_equal(model.coef_table(), expected.coef_table(), rtol=1e-5)
    predicted = np.asarray(dask.compute(expected.predict(data))[0])
    np.testing.assert_allclose(np.sort(predicted), np.sort(expected.predict(table)))


def test_a_float32_is_the_decimal_that_it_shows():
    rng = np.random.default_rng(0)
    values = np.float32(rng.normal(size=20_000) * 10.0 ** rng.integers(-9, 6, 20_000))
    values[::2] = [float(f"{value:.3g}") for value in values[::2]]
    found = as_kind(pd.Series(values), Kind("numbers"))
    np.testing.assert_array_equal(found, [float(str(value)) for value in values])


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(k**12)", lambda t: t["k"].astype(float) ** 12),
        ("I(k**-1)", lambda t: 1 / t["k"]),
        ("np.square(big // 10**8)", lambda t: (t["big"] // 10**8).astype(float) ** 2),
        ("k.pow(11)", lambda t: t["k"].astype(float) ** 11),
        ("I(when.dt.day_of_year**5)", lambda t: t["when"].dt.day_of_year.astype(float) ** 5),
        ("np.reciprocal(k)", lambda t: 1 / t["k"]),
    ],
)
def test_integers_never_wrap_round(term, expected):
    np.testing.assert_allclose(matrix(f"y ~ {term}", TABLE)[:, 0], expected(TABLE), 1e-15)


@pytest.mark.parametrize("dtype", ["float64", "Int64", "int64[pyarrow]", "object"])
@pytest.mark.parametrize(
    ("term", "lacks", "expected"),
    [
        ("I(k.astype(int) & 1)", "k", lambda k, x: k % 2),
        ("I(k > 50)", "k", lambda k, x: k > 50),
        ("I(k.fillna(0) * (x > 2))", "x", lambda k, x: k.fillna(0) * (x > 2)),
        ("I(k.isna() * x)", "x", lambda k, x: k.isna() * x),
        ("I(k.fillna(x) > 3)", "both", lambda k, x: k.fillna(x) > 3),
        ("np.where(k.isna(), x, k)", "both", lambda k, x: k.fillna(x)),
    ],
)
def test_one_rule_for_missing_values(term, lacks, expected, dtype):
    k, x = TABLE["k"].mask(TABLE.index < 20), TABLE["x"].mask(TABLE.index % 7 == 0)
    dropped = {"k": k.isna(), "x": x.isna(), "both": k.isna() & x.isna()}[lacks]
    table = TABLE.assign(k=k.astype("Int64").astype(dtype), x=x)
    model = RankRegressor(f"y ~ {term}", missing="drop")
    model.fit(partitioned([table[:10], table[10:90], table[90:]]))
    np.testing.assert_array_equal(model.subsample_.X[:, 0], expected(k, x)[~dropped])
    np.testing.assert_array_equal(model.predict(table).isna(), dropped)


def test_new_data_is_read_as_the_fit_read_its_own(tmp_path):
    table = TABLE.assign(when=TABLE["when"].dt.tz_localize("Asia/Kolkata"))
    formula = "y ~ C((k % 3).astype(str)) + I(size > 'small') + I(when.dt.hour) + I(x * flag)"
    model = RankRegressor(formula).fit(table)
    model.save(tmp_path / "model.json")
    new = table.astype({"k": float, "size": object, "flag": object})
    new["when"] = new["when"].dt.tz_convert("UTC")
    found = load(tmp_path / "model.json").predict(dd.from_pandas(new, npartitions=2))
    np.testing.assert_array_equal(found.compute(), model.predict(table))


@pytest.mark.parametrize(
    ("term", "change", "message"),
    [
        ("C(k % 3)", {"k": str}, r"'k' has changed type.*pd\.to_numeric\(k\)|table\['k'\]"),
        ("C(small)", {"small": str}, "'small' has changed type: it held integers"),
        ("C(code)", {"code": int}, r"'code' has changed type: it held text.*such as 10\d"),
        ("I(code == '102')", {"code": int}, "'code' has changed type"),
        ("I(when.dt.hour)", {"when": str}, r"changed type.*pd\.to_datetime"),
    ],
)
def test_a_change_of_type_is_called_so(term, change, message):
    table = TABLE.assign(small=100 + TABLE["k"] % 3, code=(100 + TABLE["k"] % 3).astype(str))
    with pytest.raises(ValueError, match=message):
        RankRegressor(f"y ~ {term}").fit(table).predict(table.astype(change))


def test_partitions_that_hold_different_kinds_are_read_as_one():
    codes = pd.Series([1, 2] * 40 + ["A", 1] * 40, dtype=object)
    table = TABLE.assign(code=codes)
    found = matrix("y ~ C(code) + I(x * (code == '2'))", partitioned([table[:80], table[80:]]))
    expected = formulaic.model_matrix("C(code) + I(x * (code == '2'))", table.astype({"code": str}))
    np.testing.assert_array_equal(found, expected.to_numpy()[:, 1:])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(city.cat.codes)", "other categories in some partitions"),
        ("I(city.astype('category').cat.codes)", "depends on other rows"),
        ("I(k.isin(big % 100))", "depends on other rows"),
        ("I(x.duplicated())", "depends on other rows"),
        ("I(x - np.amin(x))", "depends on other rows"),
        ("pd.cut(x, 3)", "depends on other rows"),
        ("I(x.mask(k < 60).fillna(0, limit=1))", "depends on other rows"),
        ("bs(x / np.linalg.norm(x), df=4)", "depends on other rows"),
        ("I(when.astype('int64'))", r"'when'.* is a datetime.*Timedelta"),
        ("pd.to_numeric(when)", "unit of storage"),
        ("scale(np.int64(wait))", "'wait'.*unit of storage.*Timedelta"),
        ("I(big * big % 7)", "beyond 64 bits"),
        ("I(city * 2)", "'city' .*holds text"),
        ("scale(*[x])", "must give scale"),
        ("I(x * 9**9**9)", "too large"),
    ],
)
def test_what_would_show_the_storage_is_refused(term, message):
    table = TABLE.sort_values("city")
    parts = [table[k : k + 40].astype({"city": "category"}) for k in range(0, 160, 40)]
    with pytest.raises((ValueError, TypeError), match=message):
        RankRegressor(f"y ~ {term}").fit(partitioned(parts))


def test_a_partition_column_is_a_factor_with_a_warning(tmp_path):
    with pytest.warns(ReliabilityWarning, match=r"I\(k\) for a number"):
        assert len(RankRegressor("y ~ k").fit(through_hive(TABLE, tmp_path)).coef_) == 2


def test_reference_levels_do_not_follow_the_order_of_rows():
    table = pl.from_pandas(TABLE[["city", "y"]]).with_columns(pl.col("city").cast(pl.Categorical))
    sizes = pl.Series(TABLE["size"].astype(str)).cast(pl.Enum(list(SIZES.categories)))
    names = RankRegressor("y ~ city + size").fit(table.with_columns(size=sizes)).coef_table().index
    assert [name.split("T.")[1][:-1] for name in names[1:]] == [
        *("Oslo", "Riga", "Åbo", "medium", "large")
    ]


@pytest.mark.parametrize("spline", ["cr", "cc"])
def test_cubic_knots_are_those_of_the_distinct_values_on_many_rows(spline):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.lognormal(3, 1, 150_000).round(), "y": rng.normal(size=150_000)})
    term = f"{spline}(x, df=4, constraints='center')"
    model = RankRegressor(f"y ~ {term}").fit(dd.from_pandas(table, npartitions=4))
    expected = formulaic.model_matrix(term, table) @ model.coef_table()["coef"].to_numpy()
    np.testing.assert_allclose(model.predict(table), expected, atol=1e-10)


def test_a_sample_of_distinct_values_does_not_depend_on_the_blocks():
    from daskbips.core.distributions.histogram import some_distinct

    values = np.random.default_rng(0).integers(0, 10**6, 10**6) / 100
    halves = np.concatenate([some_distinct(half) for half in np.split(values, 2)])
    whole = np.sort(some_distinct(values))
    np.testing.assert_array_equal(np.sort(some_distinct(halves)), whole)
    assert len(whole) < len(np.unique(values))
    assert np.median(whole) == pytest.approx(np.median(np.unique(values)), rel=0.006)


def test_lazy_tables_that_cannot_be_read_in_parts_name_the_call():
    table = pa.table(TABLE[["x", "y"]])
    with pytest.raises(TypeError, match=r"X\.to_table\(\)"):
        RankRegressor("y ~ x").fit(ds.dataset(table))
    assert RankRegressor("y ~ x").fit(ds.dataset(table).to_table()).n_samples_ == len(TABLE)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("np.where(gaps, x, 0)", lambda t: t["x"] * t["flag"]),
        ("I(gaps == 'True')", lambda t: t["flag"]),
        ("I(day == pd.Timestamp('2021-04-01').date())", lambda t: t["k"] % 2),
        ("I(mixed.isin([1]))", lambda t: t["flag"]),
        (
            "k.where(flag).fillna(0).astype(str).str.len()",
            lambda t: 1 + np.log10(t["k"]) // 1 * t["flag"],
        ),
        (
            "I(when.values.astype('M8[D]').astype(float))",
            lambda t: (t["when"] - pd.Timestamp(0)).dt.days,
        ),
        ("coded.fillna(0)", lambda t: t["flag"]),
    ],
)
def test_constants_meet_a_column_as_the_door_left_it(term, expected):
    table = TABLE.assign(
        gaps=TABLE["flag"].astype(str),
        day=(pd.Timestamp("2021-03-31") + pd.to_timedelta(TABLE["k"] % 2, "D")).dt.date,
        mixed=TABLE["flag"].map({True: 1, False: "none"}),
        coded=TABLE["flag"].map({True: 7, False: None}).astype("category"),
    )
    for data in (table, partitioned([table[:1], table[1:]])):
        np.testing.assert_array_equal(matrix(f"y ~ {{{term}}}", data)[:, 0], expected(TABLE))


def test_a_column_of_arrow_lists_serves_in_a_term():
    rng = np.random.default_rng(0)
    sizes, y = rng.integers(1, 5, 100), rng.normal(size=100)
    items = pd.array([[0] * size for size in sizes], pd.ArrowDtype(pa.list_(pa.int8())))
    model = RankRegressor("y ~ I(items.list.len())").fit(pd.DataFrame({"items": items, "y": y}))
    np.testing.assert_allclose(model.coef_, RankRegressor().fit(sizes[:, None], y).coef_)


@pytest.mark.parametrize("dtype", ["float64", "Int16", "int32[pyarrow]"])
@pytest.mark.parametrize(
    "term",
    [
        *("(k > 50).fillna(True)", "k.between(20, 70).fillna(True)", "(k != 7).fillna(False)"),
        *("((k > 50) * x).fillna(9)", "(k.fillna(x) > 3).fillna(True)"),
        *("((k > 50) | (x > 3)).fillna(False)", "(~(k > 50) & (x > 3)).fillna(True)"),
        *(
            "(2 * (k > 50) + 1).fillna(0)",
            "(k > 50).fillna(False) * x",
            "k.lt(x * 20).fillna(True)",
        ),
        *("k.combine_first(x).fillna(0)", "k.add(x, fill_value=0).fillna(0)"),
        *("k.mask(x > 3, 2).fillna(0)", "x.clip(upper=k).fillna(0)"),
    ],
)
def test_a_fill_reaches_the_gaps_that_a_comparison_hides(term, dtype):
    gappy = TABLE["k"].astype("Float64").mask(TABLE.index % 5 == 1)
    expected = eval(term, {"k": gappy, "x": TABLE["x"]}).astype(float)
    table = TABLE.assign(k=gappy.astype(dtype))
    for data in (table, partitioned([table[:1], table[1:2], table[2:]])):
        np.testing.assert_array_equal(matrix(f"y ~ I({term})", data)[:, 0], expected)


@pytest.mark.parametrize(
    "term",
    [
        *("s.str.startswith('O').fillna(True)", "(s == 'Riga').fillna(True)"),
        *("s.str.contains('o', na=True).fillna(False)", "s.isin(['Oslo', None]).fillna(False)"),
    ],
)
def test_a_fill_after_a_test_of_text(term):
    gappy = TABLE["city"].astype("string").mask(TABLE.index % 5 == 1)
    expected = eval(term, {"s": gappy.astype("string[pyarrow]")}).astype(float)
    for dtype in ("string", object, "category"):
        found = matrix(f"y ~ I({term})", TABLE.assign(s=gappy.astype(dtype)))[:, 0]
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("terms", ["flag", "x:flag", "flag / x", "C(flag):x"])
def test_booleans_with_gaps_give_one_model_from_either_reader_of_a_csv(terms, tmp_path):
    table = TABLE[["x", "y"]].assign(flag=TABLE["flag"].astype(object).mask(TABLE.index % 9 == 0))
    table.to_csv(path := tmp_path / "table.csv", index=False)
    clean = formulaic.model_matrix(terms, table.dropna().astype({"flag": bool}))
    for read in (pd.read_csv, dd.read_csv):
        model = RankRegressor(f"y ~ {terms}", missing="drop").fit(read(path))
        assert list(model.coef_table().index) == list(clean.columns)
        np.testing.assert_allclose(model.subsample_.X, clean.iloc[:, 1:])
        model.save(tmp_path / "model.json")
        found = load(tmp_path / "model.json").predict(dd.read_csv(path)).dropna().compute()
        np.testing.assert_allclose(found, clean @ model.coef_table()["coef"])


@pytest.mark.parametrize(
    ("term", "values", "blank"),
    [
        ("C(v.fillna(True))", TABLE["flag"].astype(str), "string"),
        ("I(v.fillna(False))", TABLE["flag"].astype(str), "string"),
        ("I(v.fillna(pd.Timestamp('2021-01-01')).dt.month)", TABLE["when"], object),
        ("C(v.fillna(0))", TABLE["city"], float),
        ("I(~v.fillna(False)) + scale(x)", TABLE["flag"].astype(str), "string"),
        ("I(v.fillna(False).astype(int))", TABLE["flag"].astype(str), "string"),
        ("C(v.str.split('o').str[0].fillna('none'))", TABLE["city"], "string"),
    ],
)
def test_a_partition_without_values_is_read_as_the_others_are(term, values, blank):
    table = TABLE.assign(v=values.mask(TABLE.index >= 120))
    parts = [table[:120], table[120:].assign(v=pd.Series([None] * 160, dtype=blank))]
    formula = f"y ~ {term}"
    np.testing.assert_array_equal(matrix(formula, partitioned(parts)), matrix(formula, table))


def test_half_precision_numbers_serve_as_levels():
    table = TABLE.assign(dose=TABLE["k"] % 3 / 10)
    model = RankRegressor("y ~ C(dose)").fit(table.astype({"dose": "float16"}))
    assert model.levels_ == {"C(dose)": [0.0, 0.1, 0.2]}
    np.testing.assert_array_equal(model.subsample_.X, matrix("y ~ C(dose)", table))


def test_a_day_is_one_level_as_a_timestamp_and_as_text():
    table = clean_table().assign(when=lambda t: t["when"].dt.to_period("M").dt.start_time)
    parts = [table[:80], table[80:].assign(when=table["when"].dt.strftime("%Y-%m-%d"))]
    found, plain = (RankRegressor("y ~ C(when)").fit(own) for own in (partitioned(parts), table))
    np.testing.assert_allclose(found.coef_, plain.coef_)
