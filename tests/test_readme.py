"""The README's examples run as they stand, and the manual's links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from gbdask._cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.slow
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"```(\w+)\n(.*?)```", PAGES[0].read_text(), re.DOTALL):
        if language == "python":
            exec(code, {})
        for line in code.splitlines():
            if line.startswith("gbdask "):
                assert main(shlex.split(line, comments=True)[1:]) == 0
    assert (tmp_path / "labels.parquet").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
