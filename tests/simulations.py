"""Simulations in two sizes: a few runs in `make test`, and all of them in `make reliability`.

A few runs say little about a rate. But a standard error hardly varies between runs, so a few do
show whether it matches the true spread, which the full size measures and simulations.json keeps.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

from tests.samples import assert_covers, covered

KNOWN = json.loads(Path(__file__).with_suffix(".json").read_text("utf-8"))
ERRORS = 3.3  # Monte Carlo errors, which chance exceeds once in a thousand


def sized(quick, full):
    """A parameter's value in `make test`, and that in `make reliability`."""
    return [
        pytest.param(quick, id="quick"),
        pytest.param(full, id="full", marks=pytest.mark.simulation),
    ]


def simulated(quick, full):
    """Run a test with both numbers of seeds, which it gets from the fixture `runs`."""
    return pytest.mark.parametrize("runs", sized((quick, full), (full, full)), indirect=True)


def searched(*strategies, quick, full):
    """Like hypothesis's `given`, with two numbers of examples."""

    def decorate(check):
        @simulated(quick, full)
        def test(runs):
            settings(max_examples=runs.count)(given(*strategies)(check))()

        return test

    return decorate


@dataclass(frozen=True)
class Runs:
    """The seeds of the simulation ``name``: ``count`` of them, out of the ``full`` number."""

    name: str
    count: int
    full: int

    def __iter__(self):
        return iter(range(self.count))

    @property
    def are_full(self):
        return self.count == self.full

    @property
    def noise(self):
        """The Monte Carlo error, as a multiple of that at full size."""
        return np.sqrt(self.full / self.count)

    def known(self, what, measure):
        """A figure that the full size measures, and checks against the one kept for the quick."""
        key = f"{self.name} {what}"
        if not self.are_full:
            return np.array(KNOWN[key])
        found = np.asarray(measure())
        is_kept = np.allclose(found, KNOWN.get(key, np.nan), rtol=1 / np.sqrt(self.full))
        assert is_kept, f"simulations.json should have {json.dumps({key: found.tolist()})}"
        return found

    def assert_calibrated(self, misses, errors):
        """The standard ``errors`` match the true spread of the ``misses``, each and on average."""
        misses, errors = (np.reshape(a, (self.count, -1)) for a in (misses, errors))
        spread = self._spread(misses)
        if self.are_full:  # the caller counts hits, which is the test that matters
            return
        each = (errors / spread) ** 2
        for ratios, pooled in ((each, 1), (each.mean(axis=1), len(spread))):
            noise = np.sqrt(stats.sem(ratios) ** 2 + 2 / (self.full * pooled))
            found = ratios.mean(axis=0)
            assert (np.abs(np.log(found)) < ERRORS * noise).all(), np.sqrt(found)

    def assert_errors_hold(self, fits, truth, terms=slice(None)):
        tables = np.array([fit.coef_table()[["coef", "se"]] for fit in fits])
        self.assert_calibrated((tables[..., 0] - truth)[:, terms], tables[:, terms, 1])

    def assert_intervals_cover(self, fits, truth, terms=slice(None)):
        self.assert_errors_hold(fits, truth, terms)
        if self.are_full:
            assert_covers([covered(fit, truth)[terms] for fit in fits])

    def coverage(self, fits, truth, terms=slice(None)):
        """Each term's rate, for standard errors so noisy that they must exceed the spread.

        A few runs give the chance that an interval of their width holds a normal miss.
        """
        tables = np.array([fit.coef_table()[["coef", "ci_upper"]] for fit in fits])
        misses, reach = (tables[..., 0] - truth)[:, terms], np.diff(tables)[:, terms, 0]
        spread = self._spread(misses)
        hits = np.abs(misses) <= reach if self.are_full else 1 - 2 * stats.norm.sf(reach / spread)
        return hits.mean(axis=0)

    def assert_nine_in_ten(self, hits):
        """For intervals of 95%. A quick run's allowance grows with its noise."""
        assert np.mean(hits) >= 0.9 - 0.05 * (self.noise - 1)

    def assert_rejects_under_a_tenth(self, fits):
        """The overall test passes a statistic that chance exceeds one time in ten."""
        roots = np.sqrt([fit.wald_test().statistic for fit in fits])
        usual = self.known("root of Wald's statistic", lambda: np.quantile(roots, 0.9))
        p_values = [
            fit.wald_test(np.eye(len(fit.coef_) + 1)[1:], fit.coef_ * (1 - usual / root)).p_value
            for fit, root in zip(fits, roots, strict=True)
        ]
        assert np.mean(p_values) > 0.05

    def _spread(self, misses):
        """The true root mean square of each column, which these runs' must not belie."""
        spread = self.known("spread", lambda: np.sqrt(np.mean(misses**2, axis=0)))
        squares = np.sum((misses / spread) ** 2, axis=0)
        assert squares.max() < stats.chi2.isf(1e-4, self.count), squares
        return spread
