"""What the package maketables asks of a model, so that ``ETable([model])`` works.

It takes anything with ``params``, ``bse`` and ``pvalues`` for a statsmodels result, so a model must
not have those three.
"""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..results.fit import Fit
from ..results.tables import COLUMNS, coef_table

_NAMES = dict(zip(COLUMNS, ("b", "se", "t", "p", "ci95l", "ci95u"), strict=True))


class Tabulated:
    def _result(self) -> Fit:
        raise NotImplementedError

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        fit = self._result()
        table, narrow = (coef_table(fit, level).reindex(columns=COLUMNS) for level in (0.95, 0.9))
        table = table.rename(columns=_NAMES).assign(ci90l=narrow.ci_lower, ci90u=narrow.ci_upper)
        return table[0 if fit.absorption is None else 1 :].rename_axis("Coefficient")

    def __maketables_stat__(self, key: str) -> Any:
        fit = self._result()
        counts = fit.inference.clusters
        return {
            "N": fit.n_samples,
            _r_squared_key(fit): fit.r_squared,
            "n_clusters": counts[0] if len(counts) == 1 else " and ".join(map(str, counts)) or None,
            "df_resid": None if fit.covariance is None else fit.inference.df,
            "quantile": fit.quantile,
        }.get(key)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        fit = self._result()
        return ["N", *["n_clusters"] * bool(fit.inference.clusters), _r_squared_key(fit)]

    @property
    def __maketables_depvar__(self) -> str:
        return self._result().response_name

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(factor.name for factor in self._result().reader.design.absorbed) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        fit = self._result()
        is_clustered = fit.cov_type == "robust" and bool(fit.inference.clusters)
        kind = "clustered" if is_clustered else fit.cov_type
        return {"vcov_type": kind, "clustervar": "+".join(fit.clustered_by) or None}


def _r_squared_key(fit: Fit) -> str:
    """Another loss's R² must not share a row with that of least squares."""
    if fit.loss != "squares":
        return "pseudo_r2"
    return "r2" if fit.absorption is None else "r2_within"
