"""Guarded agents with real keys, joined to a coordinator without sockets. Every message passes the codec."""

from dataclasses import replace
from itertools import groupby

import zmq
from zmq.utils import z85

from agents.answering.options import AgentOptions
from agents.answering.sealed.guard import Guard
from coordinator.service.negotiation import Negotiation
from coordinator.table.rounds import REVISION
from coordinator.table.settings import Settings
from grid.data.operator import Storage
from grid.data.schedule import schedule_costs
from protocol.wire.codec import decode, encode
from protocol.wire.messages import Status
from protocol.wire.pair_masks import Keyring
from protocol.wire.trace import TRACE_FILE, Direction, Header, TraceWriter
from tests.support.builders import disco, iso, scenario, unit


def sealed(built):
    return replace(built, terms=replace(built.terms, sealed=True))


def towns(count=5, **iso_fields):
    """Three hours. Every town has an engine at the margin, and the first one a battery too."""
    battery = Storage("battery", "1", 2, 4, initial_mwh=2, final_mwh=2)
    discos = (
        disco(
            f"town{number}",
            [20 + 3 * number, 31.5 - number, 26 + number],
            units=[
                unit(
                    "engine",
                    0,
                    30,
                    cost_fixed=1,
                    cost_linear=7 + number / 4,
                    cost_quadratic=0.1 + number / 50,
                )
            ],
            storage=[battery] * (number == 1),
        )
        for number in range(1, count + 1)
    )
    plant = unit("plant", 0, 400, cost_linear=10, cost_quadratic=0.005)
    return scenario(iso([40, 90, 60], **{"units": [plant]} | iso_fields), *discos, limit_mw=50)


def peak_for_batteries(load=(120, 130, 190, 130, 125, 120)):
    """Three batteries of 4 MW can carry a peak of 11 MW above the plant, but no price shows that."""
    battery = Storage("battery", "1", 4, 8, 0.95, 0.95, initial_mwh=4, final_mwh=4)
    units = [unit("plant", 0, 200, cost_linear=10), unit("peaker", 0, 30, cost_fixed=28, cost_linear=10)]
    discos = (disco(f"town{number}", [5 + number] * len(load), storage=[battery]) for number in (1, 2, 3))
    return scenario(iso(list(load), units=units), *discos, limit_mw=50)


class Guarded:
    def __init__(self, built, options=None):
        """`options` are by operator."""
        self.scenario, self.options = built, options or {}
        self.keys = {name: tuple(map(z85.decode, zmq.curve_keypair())) for name in built.operators}
        self.agents = {name: self.new_agent(name) for name in built.operators}
        self.said = []  # party, request and response
        self.kept = {name: [] for name in built.operators}  # in the clear

    def new_agent(self, name):
        terms, options = self.scenario.terms, self.options.get(name, AgentOptions())
        keyring = Keyring(self.keys[name][1], lambda other: self.keys[other][0])
        return Guard(terms, self.scenario.operators[name], options, keyring)

    def restart(self, name, snapshot=None):
        snapshot, self.agents[name] = snapshot or self.agents[name].snapshot(), self.new_agent(name)
        self.agents[name].restore(snapshot)

    def ask(self, name, request):
        response = decode(encode(self.agents[name].answer(decode(encode(request)))))
        self.said.append((name, request, response))
        self.kept[name] += self.agents[name].clear
        return response

    def write_trace(self, folder, revision=REVISION):
        """The coordinator's, and what the agents kept in the clear, into a run folder."""
        (folder / "coordinator").mkdir(parents=True)
        header = Header(
            "coordinator", self.scenario.terms, self.negotiation.settings.as_json(), revision=revision
        )
        writer = TraceWriter.create(folder / "coordinator" / TRACE_FILE, header)
        for _, round_ in groupby(self.said, lambda said: (said[1].round, said[0] == "iso")):
            round_ = list(round_)
            for direction, place in ((Direction.SENT, 1), (Direction.RECEIVED, 2)):
                for said in round_:
                    writer.passage(said[0], direction, encode(said[place]))
        for name in self.agents:
            writer.passage(name, Direction.SENT, encode(self.negotiation.finish(name)))
        writer.close()
        for name in self.agents:
            (folder / name).mkdir()
            writer = TraceWriter.create(folder / name / TRACE_FILE, Header(name, self.scenario.terms))
            for message in self.kept[name]:
                writer.passage(name, Direction.KEPT, encode(message))
            writer.close()
        return folder

    def negotiate(self, meddle=lambda negotiation: None, **settings):
        """The outcome, the schedules and their total cost. `meddle` is called before every request."""
        self.negotiation = negotiation = Negotiation(self.scenario.terms, Settings(**settings))
        while meddle(negotiation) or negotiation.outcome is None:
            party, request = next(iter(negotiation.pending.items()))
            assert negotiation.receive(party, self.ask(party, request))
        if negotiation.outcome.status is not Status.AGREED:
            return negotiation.outcome, {}, None
        stayed = [name for name in self.agents if name not in negotiation.islanded]
        schedules = {name: self.agents[name].conclude(negotiation.finish(name)) for name in stayed}
        costs = [schedule_costs(self.scenario.operators[n], s).total for n, s in schedules.items()]
        return negotiation.outcome, schedules, sum(costs)
