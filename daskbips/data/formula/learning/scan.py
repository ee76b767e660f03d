"""What a formula must learn from all of the data before it can encode any block."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from ....core.algebra.rows import NO_CLUSTER
from ....core.distributions.histogram import Histogram, some_distinct
from ....core.types import Array
from ...blocks import cluster_keys
from ...columns.canonical import as_kind
from ...columns.identity import refuse_rounded
from ...columns.kinds import NUMERIC, Kind, common_kind, is_coded, is_coded_dtype, kind_of
from ...columns.numbers import as_floats
from ...piece import Piece
from ..evaluation.expression import Expression
from ..evaluation.factor import Factor
from ..evaluation.operands import kinds_in
from ..evaluation.values import Factorised, is_categorical
from ..parsing import ParsedFormula
from .census import Census
from .levels import Levels
from .row_wise import check_halves
from .states import CUBIC

_SAMPLE_ROWS = 64

Kinds = Mapping[tuple[Expression, str], Kind]
"""The kind of each column of each expression, unless the column is all missing."""


@dataclass(frozen=True)
class Scan:
    """Levels and histograms over the usable rows, and a few of those rows.

    Each block is read as the kinds that it has itself. If those ``disagree``, the scan must be
    made again with the ``kinds`` of the whole. A block that fills the gaps of a column in which it
    has no value has ``guessed`` its kind.

    Absorbed factors have ``censuses``; they need the ``heaviest`` weight and cluster ``ways``.
    """

    kinds: Kinds
    sample: pd.DataFrame
    rows: int
    levels: dict[Expression, Levels] = field(default_factory=dict)
    histograms: dict[tuple[Expression, int], Histogram] = field(default_factory=dict)
    distinct: dict[tuple[Expression, int], Array] = field(default_factory=dict)
    missing: dict[str, int] = field(default_factory=dict)
    guessed: frozenset[tuple[tuple[Expression, str], Kind]] = frozenset()
    disagree: bool = False
    censuses: tuple[Census, ...] = ()
    heaviest: float = 0.0
    ways: int = 0


def as_factor(expression: Expression, kinds: Kinds, frame: pd.DataFrame) -> Factor:
    """With the ``kinds`` that are known, and otherwise those of the frame."""
    own = zip(expression.columns, kinds_in(frame, expression), strict=True)
    return Factor(expression, tuple(kinds.get((expression, name), kind) for name, kind in own))


def scan_piece(piece: Piece, formula: ParsedFormula, known: Kinds | None) -> Scan:
    """If nothing is ``known`` yet, a block that fails on a guess is left for a second scan."""
    frame, kinds, guessed = piece.X, {}, set()
    factors = [as_factor(expression, known or {}, frame) for expression in formula.expressions]
    for factor in factors:
        expression = factor.expression
        for name, kind in zip(expression.columns, factor.kinds, strict=True):
            if frame[name].iloc[:1].notna().any() or frame[name].notna().any():
                kinds[expression, name] = kind
            elif (name,) not in expression.parts.needs:
                guessed.add(((expression, name), kind))
    try:
        scan = _scan_factors(piece, factors, formula)
    except (TypeError, ValueError):
        if known is not None or not guessed:
            raise
        scan = Scan({}, frame.iloc[:0].copy(), len(frame), disagree=True)
    return replace(scan, kinds=kinds, guessed=frozenset(guessed))


def _scan_factors(piece: Piece, factors: Sequence[Factor], formula: ParsedFormula) -> Scan:
    frame, categorical, missing = piece.X, {}, dict[str, Any]()
    arguments: dict[tuple[Expression, int], Array] = {}
    for factor in factors:
        expression = factor.expression
        key = expression, factor.kinds, expression == formula.response
        found, missing[expression.text] = piece.once(key, partial(_values, factor, frame, key[2]))
        if isinstance(found, Factorised):
            categorical[expression] = found
        elif found is not None:
            arguments |= {(expression, k): x for k, x in enumerate(found.T)}
    missing |= _missing_beside(piece)
    absorbed = [factor.keys_of(frame) for factor in formula.absorbed]
    for own, keys in zip(formula.absorbed, absorbed, strict=True):
        missing[own.name] = missing.get(own.name, False) | (keys == NO_CLUSTER)
        for name in own.columns:
            refuse_rounded(frame[name], name)
    used = ~np.logical_or.reduce(list(missing.values()))
    cubic = [key for key in arguments if key[0].parts.stateful[key[1]].name in CUBIC]
    return Scan(
        {},
        frame.iloc[_spaced(np.flatnonzero(used))].copy(),
        len(frame),
        {key: Levels.of(found, used, key) for key, found in categorical.items()},
        {key: Histogram.of(values[used]) for key, values in arguments.items()},
        {key: some_distinct(arguments[key][used]) for key in cubic},
        {name: int(bad.sum()) for name, bad in missing.items()},
        censuses=tuple(Census.of(keys[used]) for keys in absorbed),
        heaviest=_heaviest(piece, used) if absorbed else 0.0,
        ways=len(piece.clusters),
    )


def levels_in(piece: Piece, factor: Factor) -> Factorised:
    """Those that the scan of a shared piece has found."""
    key = factor.expression, factor.kinds, False
    found = piece.once(key, partial(_values, factor, piece.X, False))[0]
    assert isinstance(found, Factorised)
    return found


def _values(
    factor: Factor, frame: pd.DataFrame, is_response: bool
) -> tuple[Factorised | Array | None, Array]:
    """Its levels, or the arguments of its stateful calls, if any; and the rows that lack them."""
    expression = factor.expression
    if not expression.parts.is_row_wise:
        check_halves(factor, frame)
    if expression.parts.stateful:
        numbers = factor.arguments(frame)
        return numbers, np.any(~np.isfinite(numbers), axis=1)
    values, present = factor.evaluate(frame)
    filled = expression.parts.filled
    was_factor = filled is not None and is_coded(frame[filled])
    if (
        values is not None
        and not is_response
        and (was_factor or is_categorical(values, expression))
    ):
        levels = factor.as_levels(values, present)
        return levels, levels.codes < 0
    return None, np.any(~np.isfinite(factor.as_numbers(values, present)), axis=1)


def merge_scans(scans: Sequence[Scan]) -> Scan:
    read = [scan for scan in scans if scan.missing] or scans  # not those left for a second scan
    first = read[0]
    factors = dict.fromkeys(key for scan in scans for key in scan.levels)
    seen: dict[tuple[Expression, str], set[Kind]] = {}
    for scan in scans:
        for key, kind in scan.kinds.items():
            seen.setdefault(key, set()).add(kind)
    guessed = frozenset(guess for scan in scans for guess in scan.guessed)
    misread = any(key in seen and {kind} != seen[key] for key, kind in guessed)
    sample = max((scan.sample for scan in scans), key=len)
    if len(sample) and not all(expression.parts.is_row_wise for expression, _ in seen):
        sample = pd.concat([scan.sample for scan in scans if len(scan.sample)])
    return Scan(
        {key: reduce(partial(common_kind, column=key[1]), kinds) for key, kinds in seen.items()},
        sample.iloc[_spaced(np.arange(len(sample)))],
        sum(scan.rows for scan in scans),
        {k: Levels.merge([s.levels[k] for s in scans if k in s.levels], k) for k in factors},
        {key: Histogram.merge([s.histograms[key] for s in read]) for key in first.histograms},
        {k: some_distinct(np.concatenate([s.distinct[k] for s in read])) for k in first.distinct},
        {name: sum(scan.missing[name] for scan in read) for name in first.missing},
        guessed,
        misread or any(s.disagree for s in scans) or any(len(each) > 1 for each in seen.values()),
        tuple(map(Census.merge, zip(*(scan.censuses for scan in read), strict=True))),
        max(scan.heaviest for scan in read),
        first.ways,
    )


def scan_without_data(formula: ParsedFormula, dtypes: pd.Series) -> Scan | None:
    """The scan of a formula that has nothing to learn; None if it needs the data."""
    if formula.absorbed:
        return None
    if any(is_coded_dtype(dtypes[name]) for name in formula.columns):
        return None  # first, as pyarrow 16 cannot make an empty column of Polars' categories
    empty = {name: pd.Series([], dtype=dtypes[name]) for name in formula.columns}
    if any(c.dtype == object or kind_of(c).name not in NUMERIC for c in empty.values()):
        return None
    made_up = pd.DataFrame({name: as_kind(pd.Series([1]), kind_of(c)) for name, c in empty.items()})
    for expression in formula.expressions:
        if expression.parts.stateful or not expression.parts.is_row_wise:
            return None
        if is_categorical(as_factor(expression, {}, made_up).evaluate(made_up)[0], expression):
            return None
    return Scan({}, made_up, 1)


def _heaviest(piece: Piece, used: Array) -> float:
    if piece.w is None:
        return 1.0
    sizes = np.abs(as_floats(piece.w, "sample_weight"))
    return float(sizes.max(where=used & np.isfinite(sizes), initial=1e-300))


def _missing_beside(piece: Piece) -> dict[str, Array]:
    missing = {}
    if piece.y is not None:
        missing["y"] = ~np.isfinite(as_floats(piece.y, "y"))
    if piece.w is not None:
        missing["sample_weight"] = ~(np.abs(as_floats(piece.w, "sample_weight")) > 0)
    if piece.clusters:
        missing["clusters"] = (cluster_keys(piece) == NO_CLUSTER).any(axis=1)
    return missing


def _spaced(rows: Array) -> Array:
    return rows[:: -(-len(rows) // _SAMPLE_ROWS) or 1]
