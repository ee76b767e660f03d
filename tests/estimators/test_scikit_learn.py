import dask.dataframe as dd
import numpy as np
import pytest
from sklearn.metrics import r2_score
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from daskbips import BIPSRegressor, RankRegressor, SparseRankRegressor, baselines, pairwise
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


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(
    [
        RankRegressor(),
        RankRegressor(bandwidth=0),
        BIPSRegressor(),
        SparseRankRegressor(),
        *(getattr(baselines, name)() for name in baselines.__all__),
        pairwise.BIPSCovariance(),
        pairwise.MetricLearner(),
        pairwise.PairwiseRanker(),
    ],
    expected_failed_checks=exceptions,
)
def test_conventions(estimator, check):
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
