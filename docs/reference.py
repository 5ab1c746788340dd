"""A hook of MkDocs, which ends `api.md` with each command's help and each public docstring."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import tfpercival as tp
from tfpercival.cli.arguments import parser


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri != "api.md":
        return markdown
    commands = re.findall(r"^\| `tfpercival (\w+)", markdown, re.MULTILINE)
    options = [f"### {name}\n\n```text\n{_help(name)}```" for name in commands]
    manual = "".join(path.read_text() for path in Path(__file__).parent.glob("*.md"))
    mentioned = set(re.findall(r"[`.]([a-z]\w*)", manual))
    names = [_entry(getattr(tp, name), mentioned) for name in tp.__all__]
    return "\n\n".join([markdown, "## Options", *options, "## Signatures", *names])


def _entry(public: Any, mentioned: set[str]) -> str:
    """A class's members are public only if the manual mentions them."""
    members = sorted(mentioned.intersection(vars(public)))
    return f"::: {public.__module__}.{public.__name__}\n    options:\n      members: {members}"


def _help(command: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        parser().parse_args([command, "--help"])
    return text.getvalue()
