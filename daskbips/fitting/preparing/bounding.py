"""The step that finds weights for ``bounded_influence=True``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.sampling.outlyingness import InfluenceBounds
from ...data.blocks import Blocks
from ...passes.quantities import sample_quantities
from ...running.requests import Steps


def with_bounded_influence(blocks: Blocks) -> Steps[tuple[Blocks, str]]:
    """The blocks with those weights, and a line that says how many rows they lower."""
    design = blocks.reader.design
    found = (yield from sample_quantities(blocks)) if design.quantity_count else None
    if found is None:
        return blocks, "0 rows"
    rows, count = found
    bounds = InfluenceBounds.of(rows.X, rows.w)
    lowered, far = (count * np.mean(bounds(rows.X) < limit) for limit in (1, 0.1))
    text = f"{lowered:,.0f} rows" + (f", {far:,.0f} of them to under a tenth" if far else "")
    blocks = replace(blocks, reader=replace(blocks.reader, bounds=bounds), weighted=True)
    return blocks, text if len(rows) == count else f"about {text}"
