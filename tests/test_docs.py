"""The manual works as printed. Each page's blocks run in order, in an empty folder of its own.

A block whose first line is `# name.ext`, or that has title="name", is written to that file instead.
Python blocks share one namespace, as a notebook's cells do. `python tests/test_docs.py PAGE` runs a page.
"""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Those that train need PyTorch, and tests/test_training.py runs them.
EXAMPLES = sorted(set(ROOT.glob("docs/examples/*.py")) - set(ROOT.glob("docs/examples/train_*.py")))
PARSERS = {"text": str, "sh": str, "python": str, "toml": tomllib.loads, "json": json.loads}
# These need a clone or a new environment. CI runs the make targets, and tests/release the installs.
SETUP = re.compile(
    r"^(make\b|git clone .*(\ncd .*)?|(\S*python3? -m |uv |\S*/)?pip install"
    r"|python3? -m venv|(source|\.) \S*activate).*",
    re.MULTILINE,
)


def blocks(page):
    """Each fenced block's language, file name or None, first line number and text."""
    for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        if token.type == "fence":
            named = re.search(r'title="(.+?)"', token.info) or re.match(r"# ([\w./-]+\.\w+)\n", token.content)
            yield token.info.partition(" ")[0], named and named[1], token.map[0] + 1, token.content


def run_page(page):
    namespace = {"__name__": "__main__"}
    for language, name, line, text in blocks(page):
        if name:
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile("\n" * line + text, page, "exec"), namespace)
        elif language == "sh":
            sys.stdout.flush()
            subprocess.run(["bash", "-euo", "pipefail", "-c", SETUP.sub("", text)], check=True)


def python(*arguments, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment).returncode


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_of_a_page_runs(page, tmp_path):
    assert python(__file__, page, folder=tmp_path) == 0


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda file: file.name)
def test_every_example_runs(example, tmp_path):
    assert python(example, folder=tmp_path) == 0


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
def test_links_lead_to_files(page):
    parts = (part for token in MarkdownIt().parse(page.read_text("utf-8")) for part in token.children or ())
    links = {part.attrs.get("href") or part.attrs.get("src") or "" for part in parts}
    assert not [link for link in links if ":" not in link and not (page.parent / link.split("#")[0]).exists()]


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


if __name__ == "__main__":
    sys.path[0] = ""
    run_page(Path(sys.argv[1]))
