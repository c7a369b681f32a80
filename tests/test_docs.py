"""The examples in the README and the docs run as written, and their links lead somewhere."""

import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple
from urllib.parse import unquote

import pytest

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(page.relative_to(ROOT).as_posix() for page in ROOT.glob("docs/**/*.md"))]
QUICK = {"README.md"}
NEEDS = dict.fromkeys(["docs/families.md", "docs/integers.md", "docs/stochastic.md"], "matplotlib")
RUNNERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
# The page, words that only this block holds, and why it is not run.
EXEMPT = [
    ("README.md", "pip install -q -e . ", "installs the package; .ci/check-wheel runs the same solve"),
    ("README.md", ".venv/bin/pytest", "installs the package; .ci/run runs this very line"),
    ("docs/tutorial.md", "pip install .", "installs the package, as .ci/check-wheel does"),
    ("docs/energy.md", "import pypsa", "test_linopy.py runs it"),
    ("docs/clusters.md", "SLURMCluster(", "needs Slurm"),
    ("docs/clusters.md", "examples/on_slurm.py", "needs Slurm; test_jobqueue.py runs the script"),
    ("docs/clusters.md", ".ci/with-slurm", "needs Slurm; .ci/run runs this very line"),
]
FENCE = re.compile(r"^ *(```+|~~~+) *(\S*)[^\n]*\n(.*?)^ *\1 *$", re.M | re.S)
# The other lines of a log hold times, ports, and steps that may differ between machines.
STEADY = ("Status", "Objective", "Size", "Blocks", "Linking")


class Example(NamedTuple):
    line: int
    language: str
    code: str
    shown: str
    """The text block that directly follows, which is the example's output."""


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def examples(page):
    text = text_of(page)
    for fence in FENCE.finditer(text):
        if fence[2] != "text":
            after = FENCE.match(text[fence.end() :].lstrip("\n"))
            shown = after[3] if after and after[2] == "text" else ""
            yield Example(text.count("\n", 0, fence.start()) + 1, fence[2], dedent(fence[3]), shown)


def to_run(page):
    exempt = [words for where, words, _ in EXEMPT if where == page]
    return [example for example in examples(page) if not any(words in example.code for words in exempt)]


def anchors(path):
    """Return the anchors that GitHub gives to the headings."""
    found = set()
    for heading in re.findall(r"^#+ +(.*)", FENCE.sub("", text_of(path)), re.M):
        stem = re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-")
        found.add(next(name for n in range(99) if (name := f"{stem}-{n}" if n else stem) not in found))
    return found


def links(page):
    prose = re.sub(r"`[^`]*`", "", FENCE.sub("", text_of(page)))
    return [link for link in re.findall(r"\]\(([^)\s]+)", prose) if not re.match(r"\w+:", link)]


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[] if page in QUICK else pytest.mark.slow) for page in PAGES if to_run(page)],
)
def test_the_examples_run_in_order(page, tmp_path):
    if page in NEEDS:
        pytest.importorskip(NEEDS[page])
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    activated = {
        **os.environ,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    }
    for line, language, code, shown in to_run(page):
        command = [*RUNNERS[language], code]
        run = subprocess.run(
            command, cwd=tmp_path, env=activated, capture_output=True, text=True, timeout=600
        )
        assert run.returncode == 0 and "Traceback" not in run.stderr, f"{page}:{line}\n{run.stderr}"
        promised = {row for row in shown.splitlines() if language == "python" or row.startswith(STEADY)}
        assert promised <= set(run.stdout.splitlines()), f"{page}:{line} printed\n{run.stdout}"


def test_no_example_escapes_by_its_language():
    unknown = [f"{page}:{it.line}" for page in PAGES for it in examples(page) if it.language not in RUNNERS]
    assert not unknown, "mark each fenced block as python, sh or text"


def test_each_exemption_is_for_exactly_one_block():
    for page, words, _ in EXEMPT:
        assert sum(words in example.code for example in examples(page)) == 1, (page, words)


def test_links_and_anchors_resolve():
    broken = []
    for page in PAGES:
        for link in sorted(set(links(page))):
            name, _, anchor = unquote(link).partition("#")
            target = (ROOT / page).parent / name if name else ROOT / page
            if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
                broken.append(f"{page}: {link}")
    assert not broken


def test_the_readme_links_to_every_page():
    assert set(PAGES[1:]) <= {link.partition("#")[0] for link in links("README.md")}


def test_the_functions_named_for_the_equations_exist():
    table = text_of("docs/method.md").partition("## From the paper to the code")[2]
    names = re.findall(r"`(\w+(?:\.\w+)+)`", table)
    assert names
    for name in names:
        pkgutil.resolve_name(f"pdcut_dask.{name}")
