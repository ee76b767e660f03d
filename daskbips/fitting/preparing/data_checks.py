"""Errors for data that cannot be fitted, from what the survey found."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ...core.algebra.definite import is_above
from ...core.algebra.rows import Rows, predictor_covariance
from ...core.types import Array
from ...data.blocks import Blocks
from ...data.columns.names import listing, shortened
from ...passes.survey import Faults, Survey
from ...passes.wide import WideSurvey

S = TypeVar("S", Survey, WideSurvey)


def check_rows(survey: S | None, blocks: Blocks, missing: str) -> S:
    if survey is None:
        raise ValueError("The data has no rows (0 samples). Check the filters that made it.")
    check_faults(survey.faults, blocks, missing)
    return survey


def check_faults(
    faults: Faults, blocks: Blocks, missing: str, absorbed: Sequence[str] = ()
) -> None:
    if faults.incomplete and missing == "raise":
        raise missing_values(faults.incomplete, _where_missing(faults, blocks, absorbed))
    check_weight_signs(faults.negative_weight)


def check_enough_rows(survey: Survey, blocks: Blocks, coefficients: int) -> None:
    if survey.count <= coefficients:
        raise ValueError(
            f"The data has {survey.count} rows ({survey.count} samples)"
            f"{_after_leaving_out(survey.faults, blocks)}, for {coefficients} coefficients. A fit "
            "needs more rows than coefficients: add rows or remove terms."
        )


def check_rows_to_pair(count: int, faults: Faults, blocks: Blocks) -> None:
    if count < 3:
        raise ValueError(
            f"The data has {count} rows ({count} samples){_after_leaving_out(faults, blocks)}. A "
            "penalised fit needs at least three: add rows."
        )


def rows_left_out(faults: Faults, blocks: Blocks, absorbed: Sequence[str] = ()) -> str:
    """A sentence for an error about the rows that remain, whose cause may be the others."""
    after = _after_leaving_out(faults, blocks, absorbed)
    return after and f" That is in the rows that remain{after}."


def _after_leaving_out(faults: Faults, blocks: Blocks, absorbed: Sequence[str] = ()) -> str:
    causes = (
        (faults.incomplete, f"missing values{_where_missing(faults, blocks, absorbed)}"),
        (faults.zero_weight, "a weight of zero"),
    )
    return "".join(f", after leaving out {count} with {cause}" for count, cause in causes if count)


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


def check_shared_weight(effective_size: float) -> None:
    """For a fit that passes through the heaviest row, and needs digits left for the others."""
    if effective_size < 1 + 1e-7:
        raise ValueError(
            "One row has so nearly all of sample_weight that the others are lost in rounding. "
            "Mend that weight, or lower it."
        )


def check_range(squares: Array, names: Sequence[str]) -> None:
    if (huge := ~np.isfinite(squares)).any():
        raise ValueError(
            f"Values in {listing(names, huge)} are too large to square (beyond about 1e150). "
            "Rescale them, or remove the rows that hold them."
        )


def check_spans(rows: Rows, part: str) -> None:
    """Refuse whitened rows that miss a direction, which a fit to them would set arbitrarily."""
    if not is_above(predictor_covariance(rows), 1e-10):
        raise ValueError(
            f"The predictors are collinear in {part} of {len(rows)} rows, though not in all of the "
            "data: a level is missing there. Make it larger, or use RankRegressor."
        )


def _where_missing(faults: Faults, blocks: Blocks, absorbed: Sequence[str] = ()) -> str:
    names = [*blocks.reader.design.terms, blocks.response_name]
    labels = [*map(repr, names), *blocks.vector_names, *map(repr, absorbed)]
    counts: dict[str, int] = {}
    for label, count in zip(labels, faults.missing, strict=True):
        counts[label] = max(count, counts.get(label, 0))
    places = [f"{count} in {label}" for label, count in counts.items() if count]
    return f" ({shortened(places)})"


def require_rows(count: int, width: int, subject: str, argument: str = "it") -> None:
    if count <= width + 1:
        raise ValueError(
            f"{subject} gives {count} rows for {width + 1} coefficients. Raise {argument} to at "
            f"least {10 * (width + 1)}."
        )


def check_response_size(value: float) -> None:
    if not abs(value) < 1e130:
        raise ValueError(
            "The response has values too large to square. Rescale it, or remove the rows that hold "
            "them, or use RankRegressor."
        )


def check_spread(spread: float) -> None:
    if not 1e-130 < spread < 1e130:
        raise ValueError(
            f"The response varies by about {spread:.0e}, and the square of that is beyond "
            "floating point. Rescale it."
        )
