"""Errors for data that cannot be fitted, from what the survey found."""

from collections.abc import Sequence

import numpy as np

from ...core.algebra.basis import correlation
from ...core.algebra.definite import is_above
from ...core.algebra.rows import Rows, predictor_covariance
from ...core.types import Array
from ...data.blocks import Blocks
from ...data.columns.names import listing, shortened
from ...passes.survey import Faults, Survey

_COLLINEAR = 1e-12  # below this eigenvalue of the correlation matrix, a fit has no digits left
_FARTHEST = 1e5  # a sparse column's mean, in its standard deviations


def check_rows(survey: Survey | None, blocks: Blocks, missing: str) -> Survey:
    if survey is None:
        raise ValueError("The data has no rows (0 samples). Check the filters that made it.")
    faults, coefficients = survey.faults, len(blocks.reader.design.names) + 1
    if faults.incomplete and missing == "raise":
        raise missing_values(faults.incomplete, _where_missing(faults, blocks))
    check_weight_signs(faults.negative_weight)
    if survey.count <= coefficients:
        left_out = "".join(
            f", after leaving out {count} with {cause}"
            for count, cause in (
                (faults.incomplete, f"missing values{_where_missing(faults, blocks)}"),
                (faults.zero_weight, "a weight of zero"),
            )
            if count
        )
        raise ValueError(
            f"The data has {survey.count} rows ({survey.count} samples){left_out}, for "
            f"{coefficients} coefficients. A fit needs more rows than coefficients: add rows or "
            "remove terms."
        )
    return survey


def missing_values(count: int, where: str = "") -> ValueError:
    return ValueError(
        f"{count} rows have missing (NaN) or infinite values{where}. Mend them, or pass "
        'missing="drop" to leave those rows out.'
    )


def check_weight_signs(negative: int) -> None:
    if negative:
        raise ValueError(
            f"sample_weight is negative in {negative} rows. Weights must be at least zero."
        )


def check_range(survey: Survey, names: Sequence[str]) -> None:
    if (huge := ~np.isfinite(np.diag(survey.covariance))).any():
        raise ValueError(
            f"Values in {listing(names, huge)} are too large to square (beyond about 1e150). "
            "Rescale them, or remove the rows that hold them."
        )


def check_rank(survey: Survey, names: Sequence[str]) -> None:
    variances = np.diag(survey.covariance)
    constant = np.sqrt(np.maximum(variances, 0)) <= 1e-150 + 4e-16 * np.abs(survey.mean)
    constant &= (dense := _stored_dense(survey)) | (survey.mean == 0)
    if constant.any():
        raise ValueError(
            f"These predictors are constant, or vary by less than 1e-150: "
            f"{listing(names, constant)}. Remove them; an intercept is always fitted."
        )
    # A sparse column is centred after its sums are taken, which multiplies their rounding error.
    deviations = np.sqrt(np.maximum(variances, 1e-300))
    offsets = np.abs(survey.mean[~dense]) / deviations[~dense]
    if (offsets > _FARTHEST).any() and survey.effective_size < 1.01:
        raise ValueError(
            "One row has so nearly all of sample_weight that the others' levels are lost in "
            "rounding. Mend that weight, or lower it."
        )
    if (offsets > _FARTHEST).any():
        far = np.flatnonzero(~dense)[offsets > _FARTHEST]
        raise ValueError(
            f"These sparse predictors are constant, or nearly so beside their mean: "
            f"{shortened([repr(names[j]) for j in far])}. Remove them, as an intercept is always "
            "fitted, or subtract a typical value from them."
        )
    least = _COLLINEAR * max(1.0, 1e-2 * offsets.max(initial=0) ** 2)
    matrix = correlation(survey.covariance)[0]
    if not is_above(matrix, least):
        values, vectors = np.linalg.eigh(matrix)
        involved = np.linalg.norm(vectors[:, values <= max(least, values[0])], axis=1) > 1e-4
        spline = any(
            names[j].startswith(("cr(", "cs(", "cc(")) for j in np.flatnonzero(involved).tolist()
        )
        remedy = (
            'Give the cubic spline constraints="center".'
            if spline
            else "Remove one of them, such as one level of a full set of dummies, or use poly() "
            "for powers."
        )
        raise ValueError(
            f"These predictors are collinear, with each other or with the intercept: "
            f"{listing(names, involved)}. {remedy}"
        )


def check_spans(rows: Rows, part: str) -> None:
    """Refuse whitened rows that miss a direction, which a fit to them would set arbitrarily."""
    if not is_above(predictor_covariance(rows), 1e-10):
        raise ValueError(
            f"The predictors are collinear in {part} of {len(rows)} rows, though not in all of the "
            "data: a level is missing there. Make it larger, or use RankRegressor."
        )


def _stored_dense(survey: Survey) -> Array:
    layout, columns = survey.pilot.X.coding.layout, np.arange(len(survey.mean))
    return np.isin(columns, columns if layout is None else layout.dense)


def _where_missing(faults: Faults, blocks: Blocks) -> str:
    labels = [*blocks.reader.design.terms, blocks.response_name, "sample_weight", "clusters"]
    counts: dict[str, int] = {}
    for label, count in zip(labels, faults.missing, strict=True):
        counts[label] = max(count, counts.get(label, 0))
    places = [f"{count} in {label!r}" for label, count in counts.items() if count]
    return f" ({shortened(places)})"


def require_rows(count: int, width: int, subject: str, argument: str = "it") -> None:
    if count <= width + 1:
        raise ValueError(
            f"{subject} gives {count} rows for {width + 1} coefficients. Raise {argument} to at "
            f"least {10 * (width + 1)}."
        )


def check_spread(spread: float) -> None:
    if not 1e-130 < spread < 1e130:
        raise ValueError(
            f"The response varies by about {spread:.0e}, and the square of that is beyond "
            "floating point. Rescale it."
        )
