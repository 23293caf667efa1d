"""Markdown: tables, and the marked blocks of a page."""

import re
from collections.abc import Iterable, Sequence


def replace_block(page: str, name: str, text: str) -> str:
    """The page with `text` between the block's two markers. All else stays as it is."""
    opening, closing = f"<!-- bench:{name} -->", f"<!-- /bench:{name} -->"
    found = re.findall(f"{re.escape(opening)}|{re.escape(closing)}", page)
    if found != [opening, closing]:
        raise ValueError(f"the page needs exactly one {opening}, and after it one {closing}")
    before, after = page.partition(opening)[0], page.partition(closing)[2]
    return f"{before}{opening}\n\n{text.strip()}\n\n{closing}{after}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> str:
    """A table whose first `labels` columns are text, and the rest figures."""
    rule = ["---"] * labels + ["---:"] * (len(header) - labels)
    return "\n".join(f"| {' | '.join(map(_cell, row))} |" for row in (header, rule, *rows))


def figure(value: float) -> str:
    """Three significant digits, but never fewer than the whole number's, and no exponent."""
    if abs(value) >= 99.95:
        return f"{value:,.0f}"
    exponent = int(f"{value:.2e}".partition("e")[2])
    return f"{value:.{2 - exponent}f}" if value else "0"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return figure(value)
    if isinstance(value, int):
        return f"{value:,}"
    return "" if value is None else str(value)
