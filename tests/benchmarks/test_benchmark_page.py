import json
import re
import shutil

import pytest

from benchmarks.__main__ import PUBLISHED, README
from benchmarks.fields import with_fields
from benchmarks.page import figure, replace_block, table
from benchmarks.report import Report
from benchmarks.sections import SECTIONS, accuracy, load

PAGE = (
    "Before.\n<!-- bench:a -->\nold\n<!-- /bench:a -->\n"
    "<!-- bench:ab -->\nkept\n<!-- /bench:ab -->\nAfter.\n"
)


def test_only_the_named_block_changes():
    once = replace_block(PAGE, "a", r"new \1")
    assert once == PAGE.replace("old", "\nnew \\1\n")
    assert replace_block(once, "a", r"new \1") == once


@pytest.mark.parametrize(
    "page", ["", PAGE * 2, "<!-- bench:a -->", "<!-- /bench:a --><!-- bench:a -->"]
)
def test_missing_or_muddled_markers_are_refused(page):
    with pytest.raises(ValueError, match="bench:a"):
        replace_block(page, "a", "new")


def test_figures_and_tables():
    values = (0.0, 0.01234, 9.996, 99.96, 12345.6)
    assert list(map(figure, values)) == ["0", "0.0123", "10.0", "100", "12,346"]
    text = table(["a", "b", "c"], [["x", 1000, None]])
    assert text == "| a | b | c |\n| --- | ---: | ---: |\n| x | 1,000 |  |"


@pytest.mark.parametrize("name", SECTIONS)
def test_every_section_has_its_block_and_reads_its_stored_figures(name):
    replace_block(PUBLISHED.page.read_text("utf-8"), name, "")
    if (path := PUBLISHED.results / f"{name}.json").exists():
        list(load(name).losses(json.loads(path.read_text())["figures"]))


def test_the_readme_has_the_stored_figures_and_marks_a_loss():
    text = README.read_text("utf-8")
    assert with_fields(text, PUBLISHED.results) == text
    rows = re.findall(r"(GOSPA|HOTA|IDF1).*\| (\**)([\d.]+)\** \| (\**)([\d.]+)\** \|\n", text)
    assert len(rows) > 5
    for score, their_mark, theirs, our_mark, ours in rows:
        bold, plain = (theirs, ours) if their_mark else (ours, theirs)
        assert their_mark != our_mark
        assert float(bold) <= float(plain) if score == "GOSPA" else float(bold) >= float(plain)


def test_a_partial_run_keeps_the_losses_of_other_sections(tmp_path):
    report = Report(shutil.copy(PUBLISHED.page, tmp_path / "page.md"), tmp_path / "results")
    tenth = {"frames": 10, "tracks": 4.0, "ms": 1.0, "ratio": 3.0, "mb": 100.0}
    report.store("soak", [tenth, {**tenth, "frames": 20, "mb": 150.0}], "one machine")
    report.store("startup", [["trackd, kernels cached", 1.0, 100.0], *IMPORTS], "another")
    report.rewrite(["startup"])
    page = report.page.read_text("utf-8")
    assert "memory grew by 50 %" in page and "- `soak`: one machine." in page
    assert "| trackd, kernels cached | 1.00 | 100 |" in page
    assert "| 20 | 4.00 | 1.00 | 150.0 |" not in page


IMPORTS = [["Stone Soup, imports only", 2.0, None], ["Norfair, imports only", 3.0, None]]


def test_the_starts_are_given_as_ratios_too(tmp_path):
    startup = load("startup")
    titles = startup.COLD, startup.WARM, startup.INIT, startup.REPLAY
    rows = [[title, x, None] for title, x in zip(titles, (30.0, 1.5, 5.0, 2.0), strict=True)]
    text = startup.render(rows, tmp_path)
    assert "| First start over a later one | 20.0 |" in text
    assert "| `init` over `replay` | 2.50 |" in text


def test_a_peer_that_leads_is_named():
    ours = {"scene": "s", "tracker": "trackd", "gospa": 3.0, "idf1": 0.8, "ms": 1.0}
    ours |= {"missed": 0.1, "false": 0.1}
    theirs = {**ours, "tracker": "Peer", "gospa": 4.0, "idf1": 0.9}
    (loss,) = accuracy.losses([ours, theirs])
    assert "Peer leads in IDF1: 0.900 against 0.800" in loss
