"""What the site's build adds to the API page, which as plain Markdown holds only the summary."""

import re

import griffe

import ucsim

_MARKER = "<!-- docstrings -->"
# The members of the others are fields or Gymnasium's methods, which their own pages explain.
_WITH_MEMBERS = {"Policy"}


def on_page_markdown(markdown: str, **_: object) -> str:
    """Replace the marker with a mkdocstrings entry for each public name, functions first."""
    names = sorted(ucsim.__all__, key=lambda name: (name[0].isupper(), name))
    entries = [
        f"::: ucsim.{name}" + ("" if name in _WITH_MEMBERS else "\n    options: {members: false}") for name in names
    ]
    return markdown.replace(_MARKER, "\n\n".join(entries))


class ExamplesAsCode(griffe.Extension):
    """Griffe shows `>>>` lines as code only under the plural heading, and the docstrings use the singular."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)
