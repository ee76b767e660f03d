"""Putting measured tables and plots into the docs, so that no figure is copied by hand."""

import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def report_table(name: str, table: pd.DataFrame, quick: bool) -> None:
    """Print the table and, unless the run was a quick one, put it between its markers."""
    text = table.to_markdown(index=False, disable_numparse=True)
    print(f"\n{name}\n{text}", flush=True)
    if quick:
        return
    start, end = f"<!-- {name} -->", "<!-- end -->"
    marked = [page for page in pages() if start in page.read_text("utf-8")]
    if len(marked) != 1:
        raise ValueError(f"One page must have the marker {start}, and {len(marked)} have it.")
    old = re.compile(f"{start}.*?{end}", re.DOTALL)
    new = old.sub(lambda _: f"{start}\n\n{text}\n\n{end}", marked[0].read_text("utf-8"))
    marked[0].write_text(new, "utf-8")


def figure_path(name: str, quick: bool) -> Path:
    folder = ROOT / ("build" if quick else "docs") / "figures"
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{name}.png"
