"""Every Python block of the manual runs, every link leads somewhere, and every docstring example holds."""

import doctest
import re
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

import matplotlib
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [path for path in (ROOT / "tearless").rglob("*.py") if ">>>" in path.read_text(encoding="utf-8")]


def blocks_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", list(filter(blocks_of, PAGES)), ids=lambda page: page.name)
def test_code_blocks_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    """A comment of the form ``# -> text`` is what the line prints."""
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "manual", module := ModuleType("manual"))
    for block in blocks_of(page):
        exec(compile(block, page.name, "exec"), vars(module))  # noqa: S102 - the project's own manual
        printed = capsys.readouterr().out
        assert [text for text in re.findall(r"# -> (.*)", block) if text not in printed] == [], printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.stem)
def test_docstring_examples(path):
    outcome = doctest.testmod(
        import_module(".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"))
    )
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
