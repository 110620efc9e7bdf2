"""The manual works as printed. Each page's blocks run in order, in an empty folder of its own.

The scripts in docs/examples are run by `make docs`, and those that train by tests/test_training.py.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from itertools import pairwise
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from manual_pages import SETUP, blocks, run_page

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PARSERS = {"text": str, "sh": str, "python": str, "toml": tomllib.loads, "json": json.loads}


def links(page):
    """Where a page's links and pictures lead, within the repository."""
    parts = (part for token in MarkdownIt().parse(page.read_text("utf-8")) for part in token.children or ())
    targets = {part.attrs.get("href") or part.attrs.get("src") for part in parts}
    return {target for target in targets if target and ":" not in target}


def anchors(page):
    """The names by which links reach a page's headings."""
    tokens = MarkdownIt().parse(page.read_text("utf-8"))
    headings = (text.content for opening, text in pairwise(tokens) if opening.type == "heading_open")
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def python(*arguments, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment).returncode


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_of_a_page_runs(page, tmp_path):
    assert python(ROOT / "tests/manual_pages.py", page, folder=tmp_path) == 0


@pytest.mark.slow
def test_a_script_draws_every_figure_of_the_concepts(tmp_path):
    script = shutil.copy(ROOT / "docs/figures/concepts.py", tmp_path)
    assert python(script, folder=tmp_path) == 0
    shown = {link for link in links(ROOT / "docs/concepts.md") if link.endswith(".png")}
    assert {f"figures/{file.name}" for file in tmp_path.glob("*.png")} == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_escapes_and_what_is_not_run_exists(page):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for language, name, line, text in blocks(page):
        assert name or language in PARSERS, f"Line {line}: mark the block as one of {', '.join(PARSERS)}."
        PARSERS.get(language, str)(text)
        for found in SETUP.finditer(text) if language == "sh" else ():
            command = found[0].partition(" #")[0]
            if command.startswith("make"):
                assert {word for word in command.split()[1:] if "=" not in word} <= set(targets)
            elif "pip install" in command:
                assert re.search(r"[ '\"]\.|/", command.partition("install")[2]), "Give a path or a git URL."
                assert set(re.findall(r"(\w+)[,\]]", command)) <= set(extras)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_index_lists_every_page():
    assert {page.name for page in ROOT.glob("docs/*.md")} - links(ROOT / "docs/index.md") == {"index.md"}


@pytest.mark.parametrize(
    ("last", "error"),
    [("python\nassert text == 'no'", AssertionError), ("sh\nfalse\ntrue", subprocess.CalledProcessError)],
)
def test_a_stale_block_fails_its_page(last, error, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fences = ['text title="a.txt"\nyes', "sh\nmake nothing\ncp a.txt b.txt", "python\ntext = 'yes'", last]
    Path("page.md").write_text("".join(f"```{fence}\n```\n" for fence in fences))
    with pytest.raises(error):
        run_page(Path("page.md"))
    assert Path("b.txt").read_text() == "yes\n"
