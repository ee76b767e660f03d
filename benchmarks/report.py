"""Where results go, and how large the problems are."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from examples.pages import report_table


@dataclass(frozen=True)
class Report:
    quick: bool

    def rows(self, count: int) -> int:
        return count // 50 if self.quick else count

    def table(self, name: str, records: list[dict[str, Any]]) -> None:
        report_table(name, pd.DataFrame(records).fillna(""), self.quick)
