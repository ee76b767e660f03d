"""A fit's summary, as text and as HTML."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from ..core.distributions.kernels import Kernel
from ..data.columns.names import shortened
from .doubts import NESTED
from .fit import Fit, Inference, Rejection
from .wald import FTest, f_test

_MOST_DECIMALS, _MOST_DIGITS = 8, 13
_MOST_ZEROS = 100  # columns of a penalised fit, up to which its summary lists them all


@dataclass(frozen=True, repr=False)
class Summary:
    title: str
    facts: dict[str, str]
    table: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        width = max(map(len, self.facts))
        facts = [f"{name:<{width}}  {text}" for name, text in self.facts.items()]
        table = self.table.to_string(max_colwidth=None)
        notes = [textwrap.fill(note, 88) for note in self.notes]
        return "\n\n".join(["\n".join([self.title, *facts]), table, *notes])

    def _repr_html_(self) -> str:
        facts = "".join(_row(name, [text], "td", "left") for name, text in self.facts.items())
        head = _row("", self.table.columns, "th", "right")
        body = "".join(_row(name, texts, "td", "right") for name, *texts in self.table.itertuples())
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        title = f"<p><b>{escape(self.title)}</b></p>"
        return untypeset(f"{title}<table>{facts}</table>{table}{notes}")


def untypeset(html: str) -> str:
    """The classes stop MathJax from typesetting a name that has dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def summarise(fit: Fit, table: pd.DataFrame, level: float) -> Summary:
    state = "converged" if fit.converged else "not converged"
    rows = "all rows" if fit.uses_every_row else f"a subsample of {fit.n_subsample:,} rows"
    facts = {
        "Response": printable(fit.response_name),
        **({} if fit.quantile is None else {"Quantile": f"{fit.quantile:.10g}"}),
        "Rows": f"{fit.n_samples:,}{_dropped(fit)}",
        **_absorbed(fit),
        **_smoothing(fit.kernel),
        "Fit": f"{state}, on {rows}, in {fit.n_passes} pass{'es' * (fit.n_passes != 1)}",
        "Residual scale": f"{fit.scale:.4g}",
        name_of_r_squared(fit): f"{fit.r_squared:.3f}",
    }
    if fit.rejection is not None:
        facts["No weight"] = _rejected(fit.rejection)
    if fit.weighted_down is not None:
        facts["Weighted down"] = printable(fit.weighted_down)
    if references := fit.reader.design.references:
        listed = shortened([f"{name} = {level}" for name, level in references.items()], 40, "; ")
        facts["Reference levels"] = printable(listed)
    notes = list(fit.notes)
    if fit.covariance is None:
        facts["Penalty"] = f"alpha {fit.alpha:.4g}; {(fit.coef != 0).sum()} of {len(fit.coef)} kept"
        notes.append("No standard errors are given: they would ignore the selection of terms.")
        if fit.path is not None:
            facts["Penalty"] += "; alpha by cross-validation"
        if len(fit.coef) > _MOST_ZEROS and not fit.coef.all():
            table = table[np.append(True, fit.coef != 0)]
            notes.append("Slopes of zero are left out here; coef_table() has them.")
    else:
        (test, left_out), inference, kind = _overall_test(fit), fit.inference, fit.cov_type
        if inference.clusters:
            facts["Clusters"] = " and ".join(f"{count:,}" for count in inference.clusters)
            kind = "clustered (CRV1)" if kind == "CRV1" else "clustered"
        facts["All slopes zero"] = _verdict(test) + ("" if test.caveat else printable(left_out))
        facts["Standard errors"] = f"{kind}, with {100 * level:g}% intervals{_law(inference)}"
        if test.caveat:
            notes.append(f"The test that all slopes are zero cannot be trusted. {test.caveat}")
    formats = {"z": "{:.2f}".format, "p_value": lambda p: _p(p).replace("= ", "").replace(" ", "")}
    usual = _one_format(table)
    shown = pd.DataFrame({name: table[name].map(formats.get(name, usual)) for name in table})
    return Summary(fit.method, facts, shown.rename(index=printable), tuple(map(printable, notes)))


def name_of_r_squared(fit: Fit) -> str:
    name = f"{'robust ' * (fit.loss != 'squares')}{'within ' * bool(fit.absorption)}R²"
    return name[0].upper() + name[1:] if fit.quantile is None else "Pinball D²"


def _dropped(fit: Fit) -> str:
    singletons = fit.absorption.singletons if fit.absorption else 0
    causes = {
        "for missing values": fit.n_dropped,
        f"as singleton{'s' * (singletons > 1)}": singletons,
    }
    listed = ", ".join(f"{count:,} dropped {cause}" for cause, count in causes.items() if count)
    return listed and f" ({listed})"


def _rejected(rejection: Rejection) -> str:
    share = f"{rejection.share:.1%}" if not 0 < rejection.share < 0.001 else "under 0.1%"
    return f"{share} of the rows, with residuals beyond ±{rejection.cutoff:.4g}"


def _absorbed(fit: Fit) -> dict[str, str]:
    if fit.absorption is None:
        return {}
    each = zip(fit.reader.design.absorbed, fit.absorption.levels, strict=True)
    listed = (f"{factor.name} ({count:,} level{'s' * (count > 1)})" for factor, count in each)
    return {"Absorbed": printable(", ".join(listed))}


def _overall_test(fit: Fit) -> tuple[FTest, str]:
    """Effects that are nested in the clusters cannot be tested, so it leaves them out."""
    nested = [term for doubt in fit.doubts if doubt.kind == NESTED for term in doubt.terms]
    tested = ~np.isin(fit.reader.design.terms, nested)
    if tested.all() or not tested.any():
        return f_test(fit), ""
    names = shortened([repr(term) for term in nested if term != "Intercept"])
    return f_test(fit, np.eye(len(fit.names))[1:][tested]), f", leaving out {names}"


def _law(inference: Inference) -> str:
    if math.isinf(inference.df):
        return ""
    ends = dict.fromkeys(_df(end(inference.each_df)) for end in (np.min, np.max))
    return f" from {' to '.join(f't({df})' for df in ends)}"


def _df(df: float) -> str:
    return f"{df:.0f}" if df >= 10 else f"{df:.2g}"


def _smoothing(kernel: Kernel | None) -> dict[str, str]:
    if kernel is None:
        return {}
    described = f"{kernel.name} kernel, bandwidth {kernel.bandwidth:.4g}"
    return {"Smoothing": described if kernel.bandwidth else "none"}


def _one_format(table: pd.DataFrame) -> Callable[[float], str]:
    """Equally many decimals for all: enough for three digits of the least error, or estimate."""
    sizes = table["se" if "se" in table else "coef"].abs()
    least, most = sizes[sizes > 0].min(), table["coef"].abs().max()
    decimals = max(2 - math.floor(math.log10(least)), 1) if least > 0 else 4
    fits = decimals <= _MOST_DECIMALS and most < 10.0 ** (_MOST_DIGITS - decimals)
    return f"{{:.{decimals}f}}".format if fits else "{:.4e}".format


def _verdict(test: FTest) -> str:
    wald = test.wald
    if test.caveat:
        return "no reliable test; see below"
    if math.isinf(test.df_resid):
        return f"chi²({wald.df}) = {wald.statistic:.4g}, p {_p(wald.p_value)}"
    return f"F({wald.df}, {_df(test.df_resid)}) = {test.statistic:.4g}, p {_p(wald.p_value)}"


def printable(text: str) -> str:
    """Spell out control characters, which would otherwise act on a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _row(label: str, texts: Iterable[str], tag: str, align: str) -> str:
    cell = '<{0} style="text-align: {1}; padding: 0.15em 0.6em">{2}</{0}>'
    cells = "".join(cell.format(tag, align, escape(text)) for text in texts)
    return f"<tr>{cell.format('th', 'left', escape(label))}{cells}</tr>"


def _p(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"= {value:.3f}"
