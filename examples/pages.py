"""Putting measured tables and plots into the docs, so that no figure is copied by hand."""

import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]


def report_table(name: str, table: pd.DataFrame, page: str | None) -> None:
    """Print the table, and put it between its markers on a docs ``page`` if one is given."""
    text = table.to_markdown(index=False, disable_numparse=True)
    print(f"\n{name}\n{text}", flush=True)
    if page is not None:
        path, start, end = ROOT / "docs" / page, f"<!-- {name} -->", "<!-- end -->"
        pattern = re.compile(f"{start}.*?{end}", re.DOTALL)
        new, found = pattern.subn(lambda _: f"{start}\n\n{text}\n\n{end}", path.read_text("utf-8"))
        if not found:
            raise ValueError(f"{path} has no marker {start}.")
        path.write_text(new, "utf-8")


def figure_path(name: str, quick: bool) -> Path:
    folder = ROOT / ("build" if quick else "docs") / "figures"
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{name}.png"
