"""What MkDocs adds to the plain Markdown: typeset equations, source listings and docstrings."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files, InclusionLevel

import dtmarl

_ROOT = Path(__file__).parents[1]
_SOURCE_LINK = re.compile(r"\]\(\.\./([\w./-]+)\)")
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: Any) -> Files:
    """Give each linked file of the repository a page. A missing one stays a dead link."""
    pages = "".join(each.content_string for each in files.documentation_pages())
    for name in set(_SOURCE_LINK.findall(pages)):
        if (path := _ROOT / name).is_file():
            text = f"---\nsearch: {{exclude: true}}\n---\n# `{name}`\n\n"
            text += f"````{path.suffix[1:]}\n{path.read_text()}````\n"
            hidden = InclusionLevel.NOT_IN_NAV
            files.append(
                File.generated(config, f"source/{name}.md", content=text, inclusion=hidden)
            )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    names = sorted(dtmarl.__all__, key=lambda name: (name[0].isupper(), name))
    docstrings = "\n".join(f"::: dtmarl.{name}" for name in names)
    return _SOURCE_LINK.sub(r"](source/\1.md)", markdown.replace("<!-- docstrings -->", docstrings))


def on_page_content(page_html: str, **_: Any) -> str:
    """Browsers draw MathML by themselves, so the site needs no script for it."""

    def typeset(found: re.Match[str]) -> str:
        display = "block" if found[1] == "div" else "inline"
        return convert(html.unescape(found[2]), display=display)

    return _EQUATION.sub(typeset, page_html)
