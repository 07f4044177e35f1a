"""Quick advice, and the state files that it takes."""

from datetime import datetime, time, timedelta

from backtest_support import day
from efforts import BRIEF
from support import as_csv

from ucsim.harness.advising.advise import run_advice
from ucsim.harness.advising.situation import Circumstances, situation_of
from ucsim.harness.advising.what_ifs import WhatIfs, what_ifs_of
from ucsim.model.progress import silent


def at(days, hours):
    return datetime.combine(day(days), time()) + timedelta(hours=hours)


def advised(source, futures=None, out=None, effort=BRIEF, progress=silent, **options):
    asked = WhatIfs(**{key: options.pop(key) for key in WhatIfs._fields if key in options})
    situation = situation_of(Circumstances(source, **options))
    return run_advice(situation, list(what_ifs_of(situation, asked)), futures, 0, 0, None, out, progress, effort)


def write_state(file, names, fleet):
    rows = zip(names, fleet.output.tolist(), fleet.age.tolist(), strict=True)
    file.write_text(as_csv([["name", "mw", "hours"], *rows]), "utf-8")
    return file
