"""The parties as processes, around the product's own `AgentSession` and `Session`, and their connections."""

from dataclasses import dataclass, field

from agents.process.agent_session import AgentSession, Role
from coordinator.service.journal import Journal
from coordinator.service.session import Session
from protocol.party_folder import RESUMABLE
from protocol.wire.messages import TieError
from protocol.wire.transport import Address, Break, Delivery
from tests.simulation.stand_ins import Solver, nothing


class KilledError(Exception):
    pass


@dataclass(eq=False)
class Connection:
    """Each message in flight is [when it may arrive, bytes]."""

    agent: "Agent"
    route: bytes
    up: list = field(default_factory=list)
    down: list = field(default_factory=list)
    accepted: bool = False
    broken: bool = False  # and the agent has yet to notice
    dropped: bool = False  # by the agent; what it sent may still arrive


class Process:
    def __init__(self, world):
        self.world, self.born, self.wake_at = world, world.now, world.now
        self.fuse = self.on_death = None  # it dies before its nth next write or send

    @property
    def now(self):
        return self.world.now - self.born

    def effect(self):
        if self.fuse is not None:
            self.fuse -= 1
            if self.fuse < 0:
                raise KilledError


class Agent(Process):
    address = Address("coordinator", 1)

    def __init__(self, world, disk):
        super().__init__(world)
        self.disk, self.connection, self.solved_at = disk, None, 0.0
        self._id, disk.effect = world.dice.randbytes(16), nothing
        plan = world.plan
        errors = tuple(TieError(tie, mw) for tie, mw in plan.errors.items() if tie == disk.name)
        role = Role(disk.name, plan.terms, plan.limits.deadline, plan.island_at.get(disk.name), errors=errors)
        self.solver = Solver(disk, plan, world.dice, world.judge)
        self.rules = AgentSession(role, self, disk, self.solver)
        disk.effect = self.effect

    def open(self):
        self.drop()
        self.connection = Connection(self, self._id + self.world.dice.randbytes(8))
        self.world.connections.append(self.connection)

    def send(self, wire):
        self.effect()
        self.world.judge.sent(wire)
        if self.connection and not self.connection.broken:
            self.world.post(self.connection.up, wire)

    def drop(self):
        if self.connection:
            self.connection.dropped, self.connection = True, None

    def receive(self, wire):
        self.rules.receive(wire, self.now)

    def notice_break(self):
        self.rules.broken(Break.CLOSED, self.now)

    def solve(self):
        self.rules.solved(self.solver.finish_job())

    def tick(self):
        self.wake_at = self.world.now + max(self.rules.tick(self.now), 0.01)

    def has_ended(self):
        if result := self.rules.result:
            self.disk.result, self.disk.is_finished = result, result.status not in RESUMABLE and result.heard
        return bool(result)


class Coordinator(Process):
    def __init__(self, world, disk):
        super().__init__(world)
        self.disk, self._started = disk, world.now
        self._routes = {}
        self.session = Session(Journal(disk, world.plan.header), world.plan.limits, self._send)

    def receive(self, connection, wire):
        self._routes[connection.route] = connection
        self.session.receive(Delivery(connection.agent.disk.name, connection.route, wire), self.now)

    def tick(self):
        self.session.tick(self.now, self.world.now - self._started)
        self.wake_at = self.world.now + 0.5

    def drop(self):
        for connection in self.world.connections:
            if connection.accepted:
                connection.broken = True
                connection.up.clear()

    def has_ended(self):
        if not self.session.done:
            return False
        if (outcome := self.session.outcome) is None:
            self.drop()
            self.born, self._routes = self.world.now, {}
            self.session = self.session.next(self._send)
            self.world.tally["started anew"] += 1
            return False
        self.disk.result = outcome
        if outcome.status not in RESUMABLE:
            self.disk.is_finished = not self.session.run.untold()
            self.world.judge.ended(outcome)
        return True

    def _send(self, route, wire):
        self.effect()
        connection = self._routes[route]
        if not (connection.broken or connection.dropped):
            self.world.post(connection.down, wire)
