"""Reading the manual's examples."""

import re

from tests.conftest import CHECKOUT

DOCS = CHECKOUT / "docs"


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    return [text for kind, text in found if kind == language]


def transcripts(page):
    """Each `twinweight` command, with the output that a `console` block shows for it, or else None."""
    for block in blocks(page, "") + blocks(page, "sh"):
        yield from ((line, None) for line in block.replace("\\\n", " ").split("\n") if line.startswith("twinweight "))
    for block in blocks(page, "console"):
        for entry in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            yield tuple(entry.split("\n", 1))


def shows(shown, printed):
    """Whether `shown` is `printed`. A line `...` stands for any lines, and `...` within a line for any text."""
    lines = (
        r"(?:.*\n)*" if line == "..." else re.escape(line).replace(r"\.\.\.", ".*") + "\n"
        for line in shown.splitlines()
    )
    return re.fullmatch("".join(lines), printed) is not None
