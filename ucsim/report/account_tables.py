"""The accounts of units and storage, in a report."""

from collections.abc import Mapping

from ucsim.report.page import Report, Section
from ucsim.report.wording import TextTable, amount
from ucsim.sim.accounts import Account

_ByName = Mapping[str, Mapping[str, float]]
_MOST_ROWS = 20


def account_table(owner: str, accounts: _ByName) -> TextTable:
    """Those that give the most energy come first."""
    largest = sorted(accounts.items(), key=lambda item: -item[1]["mwh"])
    rows = [[name, *map(amount, each.values()), amount(each["revenue"] - each["cost"])] for name, each in largest]
    return TextTable(f"Accounts under {owner}", ["", "MWh", *Account._fields[1:], "margin"], rows)


def with_accounts(report: Report, column: str, accounts: Mapping[str, _ByName | None]) -> Report:
    """The page shows the first of them. The CSV table has all, with each one's name in `column`."""
    if not (known := {owner: each for owner, each in accounts.items() if each}):
        return report
    table = account_table(*next(iter(known.items())))
    note = "Revenue is at each bus's marginal price, and the margin is revenue less cost. accounts.csv has them all."
    section = Section(table.title, note, table=table._replace(rows=table.rows[:_MOST_ROWS]), is_wide=True)
    rows = [[owner, name, *each.values()] for owner, by_name in known.items() for name, each in by_name.items()]
    rows.insert(0, [column, "name", *Account._fields])
    tables = report.tables | {"accounts": rows}
    return report._replace(sections=[*report.sections, section], tables=tables)
