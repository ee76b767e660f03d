"""Repeating a simulation, and writing what it found."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from tqdm import tqdm

from ..pages import figure_path, report_table

Records = Iterable[dict[str, Any]]
ERROR_LAWS = {"normal": "Normal", "t": "√2 t(4)", "mixture": "Mixed normal"}
COVARIANCES = ("ar", "cs")


@dataclass(frozen=True)
class Study:
    name: str
    quick: bool

    def repeat(self, one_run: Callable[[int], Records], runs: int) -> pd.DataFrame:
        """The records of every run, each with its seed."""
        seeds = range(2 if self.quick else runs)
        jobs = Parallel(n_jobs=-1, return_as="generator")(delayed(_run)(one_run, s) for s in seeds)
        return pd.concat(tqdm(jobs, desc=self.name, total=len(seeds), unit="run"))

    def on_each_covariance(
        self, one_run: Callable[[str, int], Records], runs: int
    ) -> Iterator[tuple["Study", pd.DataFrame]]:
        """Example 1's two designs: each as a study of its own, with the records of its runs."""
        for covariance in COVARIANCES:
            part = replace(self, name=f"{self.name}_{covariance}")
            yield part, part.repeat(partial(one_run, covariance), runs)

    def write_table(self, table: pd.DataFrame, part: str = "") -> None:
        report_table(f"{self.name}{part}", table.reset_index(), self.quick)

    def write_figure(self, figure: Figure) -> None:
        figure.savefig(figure_path(self.name, self.quick), dpi=110)


def _run(one_run: Callable[[int], Records], seed: int) -> pd.DataFrame:
    with dask.config.set(scheduler="synchronous"), warnings.catch_warnings():
        # The studies provoke these on purpose, by sorting the blocks.
        warnings.filterwarnings("ignore", "The blocks differ|CSL is diverging")
        return pd.DataFrame(one_run(seed)).assign(seed=seed)


def with_error(values: pd.Series, digits: int = 2) -> str:
    """A mean, and its Monte Carlo error in brackets."""
    return f"{values.mean():.{digits}f} ({values.sem():.{digits}f})"


def ratio_with_error(values: pd.Series, reference: pd.Series) -> str:
    """A ratio of paired means, with its error by the delta method."""
    ratio = values.mean() / reference.mean()
    error = (values - ratio * reference).sem() / reference.mean()
    return f"{ratio:.2f} ({error:.2f})" if ratio < 100 else f"{ratio:.1e}"
