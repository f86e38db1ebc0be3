"""Every example in the README and the manual runs, in order, in an empty folder a page."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import calm
import scenario_trees
from docs import write_reference

REPOSITORY = Path(__file__).resolve().parent.parent
DOCS = REPOSITORY / "docs"
PAGES = [REPOSITORY / "README.md", *sorted(DOCS.glob("*.md"))]
PUBLIC = {"calm": calm.__all__, "scenario_trees": scenario_trees.__all__}
BLOCK = re.compile(r"^```(\w*)(?: file=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def script_of(page):
    """One program that writes the page's files, and runs its Python and its calm commands."""
    lines = ["import pathlib as _pathlib, subprocess as _subprocess"]
    for language, file, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        named = re.match(r"# (\S+\.(?:toml|py))\n", text)
        if file or named:
            lines.append(f"_pathlib.Path({file or named[1]!r}).write_text({text!r}, 'utf-8')")
        elif language == "python":
            lines.append(text)
        elif language == "sh":
            commands = text.replace("\\\n", " ").splitlines()
            calls = (each for each in commands if each.startswith("calm "))
            lines += [f"_subprocess.run({each!r}, shell=True, check=True)" for each in calls]
    return "\n".join(lines) if len(lines) > 1 else None


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if script_of(p)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    (tmp_path / "_examples.py").write_text(script_of(page), encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    run = subprocess.run(
        [sys.executable, "_examples.py"],
        cwd=tmp_path,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr[-3000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), f"{page.name} links to {target}"
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            anchors = {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in titles}
            assert anchor in anchors, f"{page.name} links to {target}#{anchor}"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name != "architecture.md"], ids=lambda page: page.name
)
def test_examples_and_prose_name_no_internal_module(page):
    text = page.read_text(encoding="utf-8")
    used = set(re.findall(r"(?<![\w/.-])(calm|scenario_trees)\.([a-zA-Z_]\w*)", text))
    for language, _, code in BLOCK.findall(text):
        for node in ast.walk(ast.parse(code if language == "python" else "")):
            if isinstance(node, ast.ImportFrom) and node.module in PUBLIC:
                used |= {(node.module, each.name) for each in node.names}
    assert [f"{package}.{name}" for package, name in used if name not in PUBLIC[package]] == []


def test_the_generated_pages_are_up_to_date():
    pages = write_reference.pages().items()
    stale = [name for name, text in pages if (DOCS / name).read_text(encoding="utf-8") != text]
    assert stale == [], "run python docs/write_reference.py"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
