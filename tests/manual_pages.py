"""Runs a page of the manual as printed, in the current folder: `python tests/manual_pages.py PAGE`.

A block whose first line is `# name.ext`, or that has title="name", is written to that file instead.
Python blocks share one namespace, as a notebook's cells do. This needs nothing that netsim does not install.
"""

import re
import subprocess
import sys
from pathlib import Path

from markdown_it import MarkdownIt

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


if __name__ == "__main__":
    sys.path[0] = ""
    run_page(Path(sys.argv[1]))
