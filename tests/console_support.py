"""A trainee who plays through the console's routes, and drills that are prepared in the test's own process."""

from efforts import ROUGH
from support import eventually

from ucsim.console.server.preparation import Preparation, advisor_file, prepare
from ucsim.scenarios.drills import stage_drill


def prepare_here(case, drill, cache):
    """Fill the cache in this process, where training and tuning take few steps."""
    case, events = stage_drill(case, drill)
    references = Preparation(case, events, cache, None).references_file
    if not references.exists():
        prepare(case, events, advisor_file(cache, case), references, ROUGH)


def advised(look):
    return look["advice"]["request"]


class Trainee:
    def __init__(self, client, drill=0, key=None, name="", case=0):
        self.client = client
        self.key = (
            key or client.post("/api/attempts", json={"case": case, "drill": drill, "trainee": name}).json()["id"]
        )
        eventually(lambda: self.state().keys() & {"board", "debrief"})

    def state(self):
        reply = self.client.get(f"/api/attempts/{self.key}")
        assert reply.is_success, reply.text
        return reply.json()

    def post(self, action, request=None, period=None, **more):
        """By default it asks for every unit, in the present period."""
        state = self.state() if request is None or period is None else {}
        request = "1" * len(state["board"]["units"]) if request is None else request
        choice = {"period": state["period"] if period is None else period, "request": request} | more
        return self.client.post(f"/api/attempts/{self.key}/{action}", json=choice)

    def finish(self, choose):
        """`choose` is given the outlook with every unit on, and returns a request."""
        state = self.state()
        while "board" in state:
            look = self.post("look", "1" * len(state["board"]["units"]), state["period"]).json()
            state = self.post("advance", choose(look), state["period"]).json()
        assert "error" not in state
        return eventually(lambda: self.state().get("debrief"))
