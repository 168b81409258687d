"""Running the examples on a page of the manual."""

import re
import shlex

from .command_line import ROOT, gbdask


def examples(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_examples(page):
    """In order, in the present folder. Returns the names that they define."""
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
        for line in code.splitlines():
            if line.startswith("gbdask "):
                assert gbdask(*shlex.split(line, comments=True)[1:]).code == 0, line
    return names
