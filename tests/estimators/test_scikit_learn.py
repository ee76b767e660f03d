import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from daskbips import (
    BIPSRegressor,
    LeastSquaresRegressor,
    MMRegressor,
    QuantileRegressor,
    RankRegressor,
    SparseRankRegressor,
    baselines,
    pairwise,
)
from tests.samples import heteroscedastic, in_blocks, survey_table


def exceptions(estimator):
    reasons = {
        f"check_sample_weight_equivalence_on_{kind}_data": (
            "its data has more columns than rows, which is refused; test_full_data_answer checks "
            "the same property on data that can be fitted"
        )
        for kind in ("dense", "sparse")
    }
    if hasattr(estimator, "predict") or hasattr(estimator, "transform"):
        reasons["check_estimators_nan_inf"] = (
            "fit refuses missing values, but predict gives NaN for their rows, so that a table "
            "keeps its length"
        )
    return reasons


@parametrize_with_checks(
    [RankRegressor(), LeastSquaresRegressor(), pairwise.BIPSCovariance()],
    expected_failed_checks=exceptions,
)
def test_conventions(estimator, check):
    check(estimator)


@pytest.mark.numerical  # they meet scikit-learn through the same base classes
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(
    [
        RankRegressor(bandwidth=0),
        BIPSRegressor(),
        SparseRankRegressor(),
        QuantileRegressor(),
        MMRegressor(),
        *(getattr(baselines, name)() for name in baselines.__all__),
        pairwise.MetricLearner(),
        pairwise.PairwiseRanker(),
    ],
    expected_failed_checks=exceptions,
)
def test_conventions_of_the_other_estimators(estimator, check):
    check(estimator)


def test_score_is_r_squared():
    X, y = heteroscedastic(2000)
    w = np.random.default_rng(0).random(2000)
    model = RankRegressor().fit(X, y)
    expected = r2_score(y, model.intercept_ + X @ model.coef_, sample_weight=w)
    assert model.score(*in_blocks(X, y, 300), w) == pytest.approx(expected)


def test_cross_validation_of_a_formula():
    table = survey_table(1500)
    model = RankRegressor("log(wage) ~ bs(hours, df=4) + age + region")
    scores = cross_val_score(model, table, cv=3, error_score="raise")
    train, test = table.iloc[500:], table.iloc[:500]
    assert scores[0] == pytest.approx(
        r2_score(np.log(test["wage"]), model.fit(train).predict(test))
    )
    assert model.score(dd.from_pandas(test, npartitions=3)) == pytest.approx(scores[0])


@pytest.mark.parametrize("formula", [None, "age + hours", "wage ~ age + hours"])
def test_meta_estimators_and_inspection_on_a_frame(formula):
    table = survey_table(400).astype({"age": float}).sample(frac=1, random_state=0)
    X, y = table[["age", "hours"]], table["wage"]
    for wrap in (
        lambda model: TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp),
        lambda model: StackingRegressor([("rank", model)], cv=2),
        lambda model: VotingRegressor([("rank", model)]),
        lambda model: GridSearchCV(model, {"bandwidth": [0.3, 1]}, cv=2),
        lambda model: make_pipeline(StandardScaler().set_output(transform="polars"), model),
    ):
        expected = wrap(RankRegressor()).fit(X, y.to_numpy()).predict(X)
        np.testing.assert_allclose(wrap(RankRegressor(formula)).fit(X, y).predict(X), expected)
    model = RankRegressor(formula).fit(X, y)
    assert type(model.predict(X)) is pd.Series
    curve = partial_dependence(model, X, ["age"])
    slopes = np.diff(curve["average"][0]) / np.diff(curve["grid_values"][0])
    np.testing.assert_allclose(slopes, model.coef_[0])
    assert permutation_importance(model, X, y, n_repeats=2).importances_mean[0] > 0.05


@pytest.mark.parametrize("response", ["wage", "log(wage)"])
def test_a_y_that_is_passed_is_the_one_scored(response):
    table = survey_table(400)
    model = RankRegressor(f"{response} ~ age").fit(table)
    y = table["wage"] if response == "wage" else np.log(table["wage"])
    assert model.score(table[["age"]], y) == pytest.approx(model.score(table))
    importances = permutation_importance(model, table, y, n_repeats=2).importances_mean
    assert (importances != 0).tolist() == (table.columns == "age").tolist()


def test_a_y_of_unknown_scale_is_not_fitted():
    table = survey_table(400)
    with pytest.raises(ValueError, match="may or may not be transformed"):
        RankRegressor("log(wage) ~ age").fit(table[["age"]], table["wage"])
