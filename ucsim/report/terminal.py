"""Tables and sentences for a terminal. Names from files are always plain text, never markup."""

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ucsim.report.wording import TextTable


def printable(text: str) -> str:
    """The text with control characters escaped, so that a name from a file cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def rendered(*parts: TextTable | str) -> RenderableType:
    return Group(*(Text(printable(part) + "\n") if isinstance(part, str) else _table(part) for part in parts if part))


def _table(table: TextTable) -> Table:
    title = Text(printable(table.title), "bold")
    rich_table = Table(
        title=title,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_header=any(table.header),
        pad_edge=False,
        collapse_padding=True,
    )
    for index, name in enumerate(table.header):
        rich_table.add_column(
            Text(printable(name)), justify="left" if index < table.text_columns else "right", overflow="fold"
        )
    for row in table.rows:
        rich_table.add_row(*(Text(printable(cell)) for cell in row))
    return rich_table
