"""One seeded schedule: a run with faults at random steps, and operators who start again what has stopped."""

import random
from collections import Counter
from dataclasses import dataclass
from functools import partial

from coordinator.service.session import OnLost, SessionLimits
from coordinator.table.rounds import REVISION
from coordinator.table.settings import Method, Settings
from protocol.party_folder import RESUMABLE
from protocol.terms import COORDINATOR, ISO, Terms, Tie
from protocol.wire.messages import Status
from protocol.wire.trace import Header
from tests.simulation import faults
from tests.simulation.judge import Judge, require
from tests.simulation.processes import Agent, Coordinator, KilledError
from tests.simulation.stand_ins import AgentDisk, CoordinatorDisk

DEADLINE = 6.0
_MOST_STEPS = 20_000


@dataclass(frozen=True)
class Plan:
    terms: Terms
    header: Header
    limits: SessionLimits
    island_at: dict
    fails: str | None  # cannot make a schedule for the agreed flows

    @property
    def errors(self):
        return {disco: float(number) for number, disco in enumerate(self.terms.discos)}


def draw_plan(dice):
    sealed = dice.random() < 0.05
    discos = ("east", "west", "north", "south")[: 4 if sealed else dice.choice((1, 2, 2, 3))]
    terms = Terms("simulated", 3, tuple(Tie(name, 50.0, 0.05) for name in discos), sealed=sealed)
    rolls = dice.random() < 0.15
    settings = Settings(
        method=Method.STAGED
        if sealed or dice.random() < 0.15
        else Method.PAPER,  # which agrees in fewer rounds
        max_rounds=25,
        certify=len(discos) > 1 and not (rolls or sealed) and dice.random() < 0.3,
        window=1.0 if rolls else None,
        lookahead=1.0 if rolls else None,
    )
    limits = SessionLimits(DEADLINE, dice.choice(list(OnLost)), dice.choice((None, None, None, 8.0)))
    island_at = {dice.choice(discos): dice.randint(0, 4)} if dice.random() < 0.15 else {}
    fails = dice.choice(terms.operators) if dice.random() < 0.07 else None
    header = Header(COORDINATOR, terms, settings.as_json(), revision=REVISION)
    return Plan(terms, header, limits, island_at, fails)


class World:
    def __init__(self, seed):
        self.dice = random.Random(seed)
        self.plan, self.judge, self.tally = draw_plan(self.dice), Judge(self), Counter()
        self.now, self.steps = 0.0, 0
        self.connections = []
        self.coordinator_disk = CoordinatorDisk(self._coordinator_effect, self.judge.ledger_written)
        self.disks = [AgentDisk(name, self.judge) for name in self.plan.terms.operators]
        self.running = {}  # by disk
        self.starts = {disk: self.dice.uniform(0, 0.01) for disk in (self.coordinator_disk, *self.disks)}
        self.storm = faults.Storm(self)

    @property
    def coordinator(self):
        return self.running.get(self.coordinator_disk)

    def seated(self, name):
        """The live process that the coordinator listens to for that operator."""
        route = self.coordinator and self.coordinator.session.roster[name].route
        return next((c.agent for c in self.connections if c.route == route), None)

    def play(self):
        """Raises `ViolationError`, or returns how the run ended."""
        self._run_until_all_have_left()
        self.storm.calm()
        for _ in range(2):
            if self.coordinator_disk.is_finished:
                break
            self._start_all_again()
            self._run_until_all_have_left()
        return self._check_the_end()

    def post(self, queue, wire):
        queue.append([self.now, wire])
        self.storm.disturb(queue)

    def kill(self, process):
        del self.running[process.disk]
        process.fuse = None
        process.drop()

    def _coordinator_effect(self):
        if self.coordinator:
            self.coordinator.effect()

    def _start_all_again(self):
        """The same commands. Of an operator's copies, the one that holds a schedule, or else the latest."""
        self.starts = {self.coordinator_disk: self.now}
        for name in self.plan.terms.operators:
            disk = self._folder_of(name)
            if not disk.is_finished:
                self.starts[disk] = self.now

    def _folder_of(self, name):
        ledger = self.coordinator_disk.ledger
        wanted = ledger and ledger.verdict and (ledger.run, ledger.verdict.finishes.get(name))

        def merit(disk):
            receipt = disk.receipt
            return bool(receipt and (receipt.final or (receipt.run, receipt.finish) == wanted))

        return max(reversed([disk for disk in self.disks if disk.name == name]), key=merit)

    def _run_until_all_have_left(self):
        while self.running or self.starts:
            self.steps += 1
            require(self.steps < _MOST_STEPS, "the run does not end")
            self.storm.strike()
            for disk in [disk for disk, at in self.starts.items() if at <= self.now]:
                del self.starts[disk]
                self.running[disk] = (Coordinator if disk is self.coordinator_disk else Agent)(self, disk)
            if actions := self._possible():
                self.now += 0.001
                self._do(*self.dice.choice(actions))
            elif self.running or self.starts:
                times = (*self.starts.values(), *(process.wake_at for process in self.running.values()))
                self.now = min(*times, self.now + 0.25)

    def _possible(self):
        now, coordinator, actions = self.now, self.coordinator, []
        self.connections = [c for c in self.connections if not c.dropped or (c.up and c.accepted)]
        for connection in self.connections:
            agent = connection.agent
            connection.accepted |= coordinator is not None
            if coordinator and (message := _first_due(connection.up, now)):
                actions.append((coordinator, partial(_pass, connection.up, message, coordinator, connection)))
            if connection.dropped:
                continue
            if message := _first_due(connection.down, now):
                actions.append((agent, partial(_pass, connection.down, message, agent)))
            elif connection.broken:
                actions.append((agent, agent.notice_break))
        for process in self.running.values():
            if process.wake_at <= now:
                actions.append((process, process.tick))
            if process is not coordinator and process.solver.busy and process.solved_at <= now:
                actions.append((process, process.solve))
        return actions

    def _do(self, process, action):
        try:
            action()
            if isinstance(process, Agent) and not process.rules.result:
                process.tick()
            if process.has_ended():
                self.kill(process)
        except KilledError:
            self.kill(process)
            process.on_death()

    def _check_the_end(self):
        outcome, ledger = self.coordinator_disk.result, self.coordinator_disk.ledger
        if outcome.status in RESUMABLE:
            if not self.storm.took_the_decision:
                self.judge.ended(outcome)
            require(self.storm.took_the_decision, f"the same commands do not end the run: {outcome.message}")
            return "needs --force"
        for name in self.plan.terms.operators:
            disk = self._folder_of(name)
            if outcome.status is not Status.AGREED:
                held = disk.receipt and disk.receipt.finish and disk.receipt.run == ledger.run
                require(not held or name in self.storm.copied, f"{name} never learns that the run failed")
            elif name in ledger.verdict.finishes:
                final = disk.receipt and disk.receipt.final and disk.receipt.finish
                require(final or name in self.storm.wiped, f"{name} never learns the decision")
            else:
                require(name != ISO, "the ISO is islanded")
        too_few = self.plan.terms.sealed and len(outcome.islanded) > 1
        excused = self.plan.fails or too_few or outcome.status is Status.ROUND_LIMIT
        require(outcome.status is Status.AGREED or excused, f"it failed: {outcome.message}")
        kinds = {"sealed": self.plan.terms.sealed, "rolling": self.plan.header.settings.get("window")}
        self.tally.update(f"{outcome.status} and {kind}" for kind, holds in kinds.items() if holds)
        return str(outcome.status)


def _first_due(queue, now):
    return next((message for message in queue if message[0] <= now), None)


def _pass(queue, message, receiver, *via):
    queue.remove(message)
    receiver.receive(*via, message[1])
