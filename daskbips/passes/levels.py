"""The pass in which a formula learns its levels, knots and moments."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..data.blocks import Blocks, Reader, Target
from ..data.columns.kinds import Kind
from ..data.design import ColumnDesign
from ..data.opening.inputs import Opened
from ..data.piece import Piece
from ..running.requests import Steps, over_pieces

if TYPE_CHECKING:
    from ..data.formula.learning.scan import Scan
    from ..data.formula.parsing import ParsedFormula


def learn_design(opened: Opened, target: Target, expands: bool) -> Steps[Blocks]:
    """The data as blocks. Only a formula with something to learn costs a pass."""
    plan = opened.plan
    if isinstance(plan, ColumnDesign):
        plan.check_narrow()
        return opened.blocks(Reader(plan, target=target, expands=expands))
    plan.refuse_absorbed()
    return (yield from learn_formula(opened, plan, expands))[0]


def learn_formula(
    opened: Opened, plan: ParsedFormula, expands: bool = False
) -> Steps[tuple[Blocks, Scan]]:
    scan, total_rows = yield from scan_formula(opened, plan)
    return _learned(opened, plan, scan, total_rows, expands)


def after_first_scan(
    opened: Opened, plan: ParsedFormula, scan: Scan | None
) -> Steps[tuple[Blocks, Scan]]:
    """The rest of `learn_formula`, if another pass has made that scan."""
    return _learned(opened, plan, *(yield from _settled(opened, plan, scan)), expands=False)


def scan_formula(opened: Opened, plan: ParsedFormula) -> Steps[tuple[Scan | None, float]]:
    """The scan, and the count of rows if that is known."""
    from ..data.formula.learning.scan import scan_without_data

    if (scan := scan_without_data(plan, opened.dtypes)) is not None:
        return scan, sum(opened.source.lengths)
    return (yield from _settled(opened, plan, (yield from _scanned(opened, plan, None))))


def _scanned(opened: Opened, plan: ParsedFormula, known: Any) -> Steps[Scan | None]:
    from ..data.formula.learning.scan import merge_scans, scan_piece

    per_piece = partial(scan_piece, formula=plan, known=known)
    return over_pieces("levels", opened.source, per_piece, merge_scans)


def _settled(
    opened: Opened, plan: ParsedFormula, scan: Scan | None
) -> Steps[tuple[Scan | None, float]]:
    if scan is not None and scan.disagree:
        scan = yield from _scanned(opened, plan, scan.kinds)
    return scan, scan.rows if scan else 0


def _learned(
    opened: Opened, plan: ParsedFormula, scan: Scan | None, total_rows: float, expands: bool
) -> tuple[Blocks, Scan]:
    from ..data.formula.learning.reader import learned_reader

    reader = replace(learned_reader(plan, scan), expands=expands)
    assert scan is not None
    return replace(opened.blocks(reader), total_rows=total_rows), scan


def learn_lazily(table: Any, plan: ParsedFormula, weight: str | None) -> Any:
    """The `Reader` of a Dask DataFrame; if that needs the data, as a lazy scalar."""
    from ..data.formula.learning.reader import learned_reader
    from ..data.formula.learning.scan import scan_without_data

    plan.refuse_absorbed()
    if (scan := scan_without_data(plan, table.dtypes)) is not None:
        return learned_reader(plan, scan)
    return table.reduction(
        partial(_scan_partition, plan=plan, weight=weight),
        aggregate=partial(_reader, plan=plan),
        combine=_merged,
        meta=object,
        token="daskbips-levels",
        split_every=16,
    )


def _scan_partition(frame: pd.DataFrame, plan: ParsedFormula, weight: str | None) -> Scan | None:
    from ..data.formula.learning.scan import scan_piece

    piece = Piece(frame, None, None if weight is None else frame[weight])
    return scan_piece(piece, plan, {}) if len(frame) else None


def _merged(scans: pd.Series) -> Scan | None:
    from ..data.formula.learning.scan import merge_scans

    present = [scan for scan in scans if scan is not None]
    return merge_scans(present) if present else None


def _reader(scans: pd.Series, plan: ParsedFormula) -> Reader | None:
    """A graph cannot take a second scan only if it turns out to be needed."""
    from ..data.formula.learning.reader import learned_reader

    if (scan := _merged(scans)) is None:
        return None
    for (expression, name), kind in scan.kinds.items():
        if scan.disagree and kind.name == "mixed":
            raise ValueError(
                f"Column {name!r} holds text in some partitions, and other values in others. "
                f"Convert it with table[{name!r}].astype('string')."
            )
        if kind.name == "booleans" and ((expression, name), Kind("text")) in scan.guessed:
            raise ValueError(
                f"Column {name!r} holds booleans as text, and no value in some partition. Convert "
                f"it with table[{name!r}].str.lower().map({{'true': 1, 'false': 0}}, meta=float)."
            )
    return learned_reader(plan, scan)
