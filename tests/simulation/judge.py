"""The invariant of the protocol's page, checked from outside on what is on the parties' disks."""

import numpy as np

from protocol.terms import ISO
from protocol.wire.identity import fingerprint
from protocol.wire.messages import Response, Status
from protocol.wire.trace import Direction, Passage


class ViolationError(AssertionError):
    pass


def require(holds, what):
    if not holds:
        raise ViolationError(what)


class Judge:
    def __init__(self, world):
        self._world = world
        self.decided = set()  # runs
        self._held = {}  # by run and folder, unless given up. The loss of a disk is nobody's broken promise.
        self._final = []
        self._masked, self._sent_under = {}, {}

    def held(self, disk):
        self._held[disk.receipt.run, disk] = disk.schedule

    def discarded(self, disk):
        """Another copy of the agent may hold the one that counts."""
        run = disk.receipt.run
        schedule = self._held.pop((run, disk))
        if run in self.decided and disk.receipt.finish:
            require(
                self._is_whole(run), f"{disk.name} dropped a schedule for {schedule.ties} after the decision"
            )

    def ledger_written(self, ledger):
        if ledger.verdict and ledger.verdict.is_agreed:
            require(self._is_whole(ledger.run), "decided before everyone held a schedule")
            self.decided.add(ledger.run)

    def made_final(self, disk):
        run, schedule = disk.receipt.run, disk.schedule
        if disk.receipt.finish:
            require(self._is_whole(run), f"{disk.name} has a final schedule, and another operator has none")
            require(run in self.decided, f"{disk.name} is final before the decision")
        for name, other_run, other in self._final:
            if disk.receipt.finish and other is not None:
                require(other_run == run, f"{disk.name} and {name} hold final schedules of different runs")
                require(_agree(schedule, other), f"{disk.name} and {name} hold final schedules that differ")
        self._final.append((disk.name, run, schedule if disk.receipt.finish else None))

    def concluding(self, disk, answers):
        """A schedule must rest on the very answers that the coordinator counted."""
        trace = self._world.coordinator_disk.trace
        if not trace or trace.header.run != disk.checkpoint.run:
            return
        seat = self._world.seated(disk.name)
        if seat is not None and seat.disk is disk:
            require(_counted(trace, disk.name) <= set(answers), f"{disk.name} concludes without its state")

    def allowing_for(self, errors, finish):
        declared = self._world.plan.errors
        covered = all(errors.get(tie) == declared[tie] for tie in finish.ties)
        require(covered, "a schedule does not allow for a DISCO's declared error")

    def masked(self, wire, secret):
        self._masked[wire] = secret

    def sent(self, wire):
        if secret := self._masked.get(wire):
            require(self._sent_under.setdefault(secret, wire) == wire, "two answers under one mask")

    def ended(self, outcome):
        """With the coordinator's last word on a run."""
        if outcome.status is not Status.AGREED:
            final = [name for name, _, schedule in self._final if schedule is not None]
            require(not final, f"{final} hold final schedules of a run that ended with {outcome.status}")

    def _is_whole(self, run):
        """Whether the ISO holds a schedule, and each DISCO that it counts on holds the one that fits."""
        held = [(disk.name, schedule) for (its_run, disk), schedule in self._held.items() if its_run == run]
        return any(
            all(any(n == tie and s.ties and _agree(s, iso) for n, s in held) for tie in iso.ties)
            for name, iso in held
            if name == ISO
        )


def _agree(one, other):
    flows = dict(zip(other.ties, other.flows, strict=True))
    return all(np.array_equal(row, flows.get(tie, row)) for tie, row in zip(one.ties, one.flows, strict=True))


def _counted(trace, name):
    passages = (record for record in trace.records if isinstance(record, Passage) and record.party == name)
    taken = (p for p in passages if p.direction is Direction.RECEIVED and not p.rejected)
    return {fingerprint(p.wire) for p in taken if b"response" in p.wire and isinstance(p.message(), Response)}
