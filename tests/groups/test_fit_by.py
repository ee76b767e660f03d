import dask
import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster
from hypothesis import strategies as st

from daskbips import RankRegressor, fit_by
from tests import oracle
from tests.data.storage import partitioned
from tests.samples import real_table, refuse, survey_table
from tests.simulations import searched, sized

pytestmark = [
    pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning"),
    pytest.mark.xdist_group("series"),  # so that only one process compiles the solver
]

RESPONSES = {
    "heavy tails": lambda y: y,
    "mostly zero": lambda y: np.maximum(y - np.quantile(y, 0.6), 0),
    "a smaller tie": lambda y: np.minimum(y, np.quantile(y, 0.65)),
    "counts": np.round,
    "an outlier": lambda y: np.append(1e200, y[1:]),
    "far from zero": lambda y: 1e6 + y / 100,
}


def assert_same_fit(found, model):
    expected = model.coef_table()
    assert (np.abs(found["coef"].to_numpy() - expected["coef"]) <= 0.03 * expected["se"]).all()
    np.testing.assert_allclose(found["se"], expected["se"], 0.03)
    widths = (table["ci_upper"] - table["ci_lower"] for table in (found, expected))
    np.testing.assert_allclose(*widths, 0.03)


@searched(
    st.integers(0, 10**6),
    st.lists(st.sampled_from([15, 24, 41, 150, 600]), min_size=1, max_size=2),
    st.integers(1, 4),
    st.sampled_from(list(RESPONSES)),
    st.fixed_dictionaries(
        {
            "kernel": st.sampled_from(["epanechnikov", "gaussian"]),
            "bandwidth": st.sampled_from(["auto", "auto", 0, 2.0]),
            "cov_type": st.sampled_from(["robust", "iid"]),
        }
    ),
    st.sampled_from([None, "w"]),
    quick=60,
    full=150,
)
def test_each_group_gets_the_estimators_fit(seed, sizes, width, response, options, weight):
    rng, groups = np.random.default_rng(seed), []
    for label, n in enumerate(sizes):
        X = rng.normal(size=(n, width)) * [1, 1e-4, 50, 1][:width] + [0, 0, 2000, 0][:width]
        y = X[:, 0] + (1 + np.abs(X[:, 0])) * rng.standard_t(3, n)
        columns = {"g": label, "w": rng.uniform(0.2, 3, n), "y": RESPONSES[response](y)}
        groups.append(pd.DataFrame(X).add_prefix("x").assign(**columns))
    formula = "y ~ " + " + ".join(f"x{j}" for j in range(width))
    table = pd.concat(groups).sample(frac=1, random_state=0)
    fits = fit_by(table, formula, "g", sample_weight=weight, **options)
    for label, group in enumerate(groups):
        model = RankRegressor(formula, **options).fit(group, sample_weight=weight)
        assert_same_fit(fits[fits["g"] == label], model)


def test_against_the_double_sum():
    table = survey_table(80).assign(g=0)
    fits = fit_by(table, "wage ~ age + hours", "g", bandwidth=0.5)[1:]
    X, y = table[["age", "hours"]].to_numpy(), table["wage"].to_numpy()
    coef = oracle.fit(X, y, 0.5, fits["coef"])
    np.testing.assert_allclose(fits["coef"], coef, 1e-6)
    np.testing.assert_allclose(
        fits["se"], oracle.standard_errors(X, y, coef, 0.5, w=np.ones(80)), 0.01
    )


def test_real_groups_share_the_tables_knots():
    table, formula = (
        real_table("ggplot2", "txhousing"),
        "log(sales) ~ bs(date, df=4) + log(listings)",
    )
    fits = fit_by(table, formula, "city").set_index("city")
    y, X = formulaic.model_matrix(formula, table.dropna(subset=["sales", "listings"]))
    for city in ("Abilene", "Kerrville", "Houston"):
        rows = table.loc[X.index, "city"] == city
        assert_same_fit(
            fits.loc[city], RankRegressor().fit(X[rows].iloc[:, 1:], y[rows].iloc[:, 0])
        )
        assert fits.loc[city, "term"].tolist() == list(X.columns)
        assert (fits.loc[city, "n"] == rows.sum()).all()


@pytest.mark.parametrize("size", [60, 21_000])
def test_terms_that_a_group_cannot_estimate(size):
    table = survey_table(size * 4)
    groups = {
        "no level": table[table["region"] != "south"],
        "no reference": table[table["region"] != "east"],
        "constant": table[:size].assign(hours=40.0),
        "zero": table[:size].assign(hours=0.0),
        "one row": table[:1],
        "no response": table[:9].assign(wage=np.nan),
    }
    stacked = pd.concat(groups, names=["g", "row"])
    fits = fit_by(stacked, "wage ~ region + hours + age", "g").set_index(["g", "term"])
    levels = [f"region[T.{name}]" for name in ("north", "south", "west")]
    for name, lacking, formula in (
        ("no level", levels[1:2], "wage ~ region + hours + age"),
        ("no reference", ["Intercept", *levels], "wage ~ region + hours + age"),
        ("constant", ["Intercept", "hours"], "wage ~ region + age"),
        ("zero", ["hours"], "wage ~ region + age"),
    ):
        own = fits.loc[name]
        assert own.index[own["coef"].isna()].tolist() == lacking
        assert own["status"].tolist() == ["collinear" if t in lacking else "ok" for t in own.index]
        own, expected = own.dropna(), RankRegressor(formula).fit(groups[name]).coef_table()
        expected = expected.loc[own.index]
        assert (abs(own["coef"] - expected["coef"]) < 0.03 * expected["se"]).all()
        np.testing.assert_allclose(own["se"], expected["se"], 0.03)
    for name, n, status in (("one row", 1, "too short"), ("no response", 0, "empty")):
        assert fits.loc[name, ["n", "status"]].drop_duplicates().to_numpy().tolist() == [
            [n, status]
        ]


@pytest.mark.parametrize("formula", ["wage ~ age", "log(wage) ~ scale(hours) + C(age // 30)"])
def test_dask_is_lazy_reads_only_what_it_needs_and_agrees(formula, tmp_path):
    table = survey_table(3000).assign(unread="text")
    table.loc[::9, "region"] = None
    dd.from_pandas(table, npartitions=20).to_parquet(tmp_path / "in")

    frame = dd.read_parquet(tmp_path / "in")
    with dask.config.set(scheduler=refuse):
        lazy = fit_by(frame, formula, ["region", "union"], level=0.9)
    plan = lazy.optimize(fuse=False).expr.tree_repr()
    assert "wage" in plan
    assert "unread" not in plan
    lazy.to_parquet(tmp_path / "out")
    keys = ["region", "union", "term"]
    expected = fit_by(table, formula, keys[:2], level=0.9).sort_values(keys, ignore_index=True)
    assert expected.drop_duplicates(keys[:2])["n"].sum() == len(table)
    found = pd.read_parquet(tmp_path / "out").sort_values(keys, ignore_index=True)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "regoin"}, "no column 'regoin'.*'region'"),
        ({"formula": "age"}, "needs a response"),
        ({"cov_type": "hac"}, "cov_type must be one of 'robust', 'iid'"),
        ({"tol": 1}, "no option 'tol'"),
        ({"sample_weight": -np.ones(99)}, "negative"),
        ({"sample_weight": pd.Series(1.0, range(99))[::-1]}, "another order"),
        ({"by": "n"}, "its own column 'n'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_by(survey_table(99), **{"formula": "wage ~ age", "by": "region", **arguments})


def test_a_lazily_categorised_key_is_written_to_parquet(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.arange(400) // 50, "x": rng.random(400), "y": rng.random(400)})
    frame = dd.from_pandas(table, npartitions=4).astype({"g": "category"})
    fit_by(frame, "y ~ x", "g").to_parquet(tmp_path)
    written = pd.read_parquet(tmp_path).astype({"g": int}).sort_values(["g", "term"])
    np.testing.assert_allclose(written["coef"], fit_by(table, "y ~ x", "g")["coef"])


def keyed(labels, rows=12):
    """Each label's rows lie together, so that partitions see different labels."""
    labels = pd.Series(labels).repeat(rows).reset_index(drop=True)
    x, e = np.random.default_rng(0).normal(size=(2, len(labels)))
    return pd.DataFrame({"g": labels, "x": x, "y": x + e})


def assert_same_groups(found, expected):
    columns = ["g", "term", "coef"]
    found, expected = (t.sort_values(columns, ignore_index=True) for t in (found, expected))
    pd.testing.assert_frame_equal(found[columns], expected[columns], check_categorical=False)


def sizes(lazy):
    fits = lazy.compute().query("term == 'x'")
    assert fits["g"].is_unique
    return dict(zip(fits["g"], fits["n"], strict=True))


LABELS = {
    "integers": [3, 1, 20, 2],
    "floats and gaps": [np.nan, np.nan, 0.5, 2.0],
    "more than a byte can number": [f"shop {k}" for k in range(700)],
    "long integers and gaps": pd.array([2**60 + 1, 2**60 + 2, None], "Int64"),
    "zoned times": pd.date_range("2021", periods=4, tz="Asia/Tokyo"),
    "ordered levels": pd.Categorical(["low", "high", "mid"], ["low", "mid", "high"], ordered=True),
}


@pytest.mark.parametrize("partitions", [1, 4, *sized(9, 20)])
@pytest.mark.parametrize("name", LABELS)
def test_the_declared_types_are_those_of_every_partition(name, partitions, tmp_path, synchronous):
    table = keyed(LABELS[name])
    frame = dd.from_pandas(table, npartitions=partitions).astype({"g": "category"})
    assert not frame["g"].cat.known
    lazy = fit_by(frame, "y ~ x", "g")
    expected = fit_by(table.astype({"g": "category"}), "y ~ x", "g")
    assert lazy["g"].cat.categories.tolist() == expected["g"].cat.categories.tolist()
    assert lazy["g"].cat.ordered == expected["g"].cat.ordered
    for part in dask.compute(*lazy.to_delayed()):
        assert part.dtypes.tolist() == lazy.dtypes.tolist()
    assert_same_groups(lazy.compute(), expected)
    lazy.to_parquet(tmp_path / "lazy")
    expected.to_parquet(tmp_path / "eager")
    assert_same_groups(pd.read_parquet(tmp_path / "lazy"), pd.read_parquet(tmp_path / "eager"))


@pytest.mark.parametrize("rows", [0, 12])
def test_a_key_without_labels_is_written_to_parquet(rows, tmp_path):
    frame = dd.from_pandas(keyed(pd.array([None], "string")), npartitions=3)
    frame = frame if rows else frame[frame["x"] > 99]
    fit_by(frame.astype({"g": "category"}), "y ~ x", "g").to_parquet(tmp_path)
    written = dd.read_parquet(tmp_path).compute()
    assert written.loc[written["g"].isna(), "n"].sum() == 2 * rows


def test_categories_pass_through_a_clusters_shuffle():
    days = pd.date_range("2021", periods=4, tz="Asia/Tokyo")
    kinds = days, days.insert(0, pd.NaT), pd.period_range("2021", periods=4, freq="M")
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "n_workers": 1}
    with LocalCluster(dashboard_address="127.0.0.1:0", **local) as cluster, Client(cluster):
        for labels in (*kinds, pd.interval_range(0, 4), LABELS["long integers and gaps"]):
            table = keyed(labels)
            frame = dd.from_pandas(table, npartitions=5).astype({"g": "category"})
            expected = fit_by(table.astype({"g": "category"}), "y ~ x", "g")
            assert_same_groups(fit_by(frame, "y ~ x", "g").compute(), expected)


def test_files_whose_categories_differ(tmp_path):
    for k, labels in enumerate((["a", "b"], ["a", "b", "c"])):
        keyed(pd.Categorical(labels, ordered=True)).to_parquet(tmp_path / f"{k}.parquet")
    assert sizes(fit_by(dd.read_parquet(tmp_path), "y ~ x", "g")) == {"a": 24, "b": 24, "c": 12}


def test_a_key_that_dask_categorised():
    frame = dd.from_pandas(keyed([1, 2])[["x", "y", "g"]].assign(z=0), npartitions=3)
    assert sizes(fit_by(frame.categorize(["g"]), "y ~ x", "g")) == {1: 12, 2: 12}


def test_arrow_dictionaries_with_nulls_as_key_and_as_factor():
    table = keyed(["a", "b", None])
    coded = pa.array(table["g"]).dictionary_encode().cast(pa.dictionary(pa.uint8(), pa.string()))
    stored = table.assign(g=pd.arrays.ArrowExtensionArray(coded))
    assert fit_by(stored, "y ~ x", "g")["n"].tolist() == [12] * 6
    found, expected = (RankRegressor("y ~ x + g", missing="drop").fit(t) for t in (stored, table))
    pd.testing.assert_frame_equal(found.coef_table(), expected.coef_table())


def test_known_categories_need_no_read():
    frame = dd.from_pandas(keyed(LABELS["ordered levels"]), npartitions=3)
    with dask.config.set(scheduler=refuse):
        assert fit_by(frame, "y ~ x", "g")["g"].dtype == frame["g"].dtype


def test_a_label_that_dask_did_not_declare_is_kept():
    parts = [keyed(labels).astype({"g": "category"}) for labels in ([1, 2], [2, 3])]
    assert sizes(fit_by(partitioned(parts), "y ~ x", "g")) == {1: 12, 2: 24, 3: 12}


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float64", "double[pyarrow]", "category"])
def test_the_sign_of_a_zero_or_a_nan_makes_no_group(dtype):
    parts = [keyed([label]).astype({"g": dtype}) for label in (0.0, -0.0, np.nan, -np.nan)]
    lazy = fit_by(partitioned([*parts, *parts, parts[0][:0]]), "y ~ x", "g")
    for fits in (lazy.compute(), fit_by(pd.concat(parts * 2), "y ~ x", "g")):
        assert fits["n"].tolist() == [48] * 4


def test_booleans_as_text_with_a_blank_partition_get_a_remedy_that_works():
    table = survey_table(300).assign(flag=lambda t: (t["age"] > 40).astype(str)[:200])
    table, formula = dd.from_pandas(table, npartitions=3), "wage ~ I(flag.fillna(False))"
    with pytest.raises(ValueError, match="no value in some partition") as caught:
        fit_by(table, formula, "region").compute()
    flag = eval(str(caught.value).split("Convert it with ")[1][:-1], {"table": table})
    found = fit_by(table.assign(flag=flag), formula, "region").compute()
    expected = fit_by(table.compute(), formula, "region")
    np.testing.assert_allclose(np.sort(found["coef"]), np.sort(expected["coef"]))
