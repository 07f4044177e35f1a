"""`check` tells of what `plan` and `evaluate` would refuse, and they refuse it before any work."""

import json

from support import CASES, document, unit

FAULTS = CASES / "faults"


def reason(error):
    return error.removeprefix("ucsim: error: ").strip()


def test_check_fails_a_case_that_neither_can_run(cli):
    code, out, err = cli("check", FAULTS / "cannot-stop-in-time.json")
    assert code == 2 and "valid" not in out
    for command in ("plan", "evaluate"):
        refused, _, message = cli(command, FAULTS / "cannot-stop-in-time.json")
        assert refused and reason(message) in err


def test_check_passes_a_case_that_one_can_run_and_names_the_other(cli, saved):
    code, out, _ = cli("check", saved(document([50, 500], {"G": unit()})), "--json")
    (remark,) = json.loads(out)["remarks"]
    assert code == 0 and remark.startswith("`ucsim plan` refuses it: infeasible")


def test_a_week_of_too_many_periods_is_refused_at_once(cli):
    code, _, err = cli("evaluate", FAULTS / "short-periods.json")
    assert code == 2 and "more than the limit of 110,000" in err
    assert reason(err) in cli("check", FAULTS / "short-periods.json")[1]
