"""The pass in which a formula learns its levels, knots and moments."""

from dataclasses import replace
from functools import partial
from typing import Any

from ..data.blocks import Blocks, Reader, Target
from ..data.design import ColumnDesign
from ..data.inputs import Opened
from .runner import Passes


def learn_design(passes: Passes, opened: Opened, target: Target, expands: bool) -> Blocks:
    """The data as blocks. Only a formula with something to learn costs a pass."""
    plan = opened.plan
    if isinstance(plan, ColumnDesign):
        return opened.blocks(Reader(plan, target=target, expands=expands))
    from ..data.formula.learning import learned_reader
    from ..data.formula.scan import merge_scans, scan_piece, scan_without_data

    def scanned(known: Any) -> Any:
        per_piece = partial(scan_piece, formula=plan, known=known)
        return passes.over_pieces("levels", opened.source, per_piece, merge_scans)

    scan, total_rows = scan_without_data(plan, opened.dtypes), sum(opened.source.lengths)
    if scan is None:
        scan = scanned({})
        if scan is not None and scan.disagree:
            scan = scanned(scan.kinds)
        total_rows = scan.rows if scan else 0
    reader = replace(learned_reader(plan, scan), expands=expands)
    return replace(opened.blocks(reader), total_rows=total_rows)
