"""A search that starts from each commitment that tempts a party, and lets the others follow."""

from dataclasses import replace

from coordinator.methods.shared import thresholds as limit
from coordinator.methods.shared.converge import converge, priced_by_iso
from coordinator.methods.shared.recovery import discos_apart, sides_of
from coordinator.methods.shared.scale import DISPATCHING, Scale
from coordinator.methods.shared.settle import agreed, approach
from coordinator.methods.staged.temptations import Bases, changed_commitments, temptations
from coordinator.methods.staged.trials import held_by, keep_if_cheaper
from coordinator.table.rounds import Position, Steps, Table
from protocol.terms import ISO
from protocol.wire.messages import Stage, Task


class Neighbours:
    def __init__(self, table: Table, scale: Scale) -> None:
        self._table, self._scale = table, scale
        rounds = min(limit.NEIGHBOUR_EFFORT // table.full(0).size, limit.MOST_NEIGHBOUR_ROUNDS)
        self._held, self._last_round = held_by(table), table.round + rounds
        self._followers: dict[tuple[object, ...], Bases] = {}  # by commitments, and by who had moved

    def descend(self) -> Steps[None]:
        """Until no neighbour is cheaper."""
        table, held = self._table, None
        while held is not table.agreement and table.round < self._last_round:
            self._held = held = held_by(table)
            moves = yield from temptations(table, self._scale)
            start = Position(held.flows, held.flows, held.alpha, table.full(0))
            for party, basis in moves:
                yield from self._try(held.bases | {party: basis}, start, {party}, followers=0)
            for party, basis in moves:
                yield from self._dive(party, basis, start)
                yield from self._try(held.bases | {party: basis}, start, {party}, followers=1)
        table.bases = held_by(table).bases

    @property
    def _goes_on(self) -> bool:
        return self._held is self._table.agreement and self._table.round < self._last_round

    def _try(self, bases: Bases, start: Position, moved: set[str], followers: int) -> Steps[None]:
        """These commitments, and then each change that so many other parties make in answer."""
        table, key = self._table, tuple(bases.values())
        table.bases = bases
        if self._goes_on and table.first_try():
            yield from keep_if_cheaper(table, start.disco, start.alpha, self._scale)
        if not (followers and self._goes_on and (tested := table.reached.get(key))):
            return
        if (asked := (key, frozenset(moved))) not in self._followers:
            self._followers[asked] = yield from self._answers(bases, tested, moved)
        for party, basis in self._followers[asked].items():
            yield from self._try(bases | {party: basis}, tested, moved | {party}, followers - 1)

    def _answers(self, bases: Bases, position: Position, moved: set[str]) -> Steps[Bases]:
        """At the new prices, or under rising pressure where the sides stay apart."""
        table, scale, sides, changes = self._table, self._scale, sides_of(position), Bases()
        apart = discos_apart(table, sides)
        middle, beta = (position.iso + position.disco) / 2, scale.beta(limit.FOLLOWER)
        for pressure in limit.FOLLOWER_PRESSURES if apart else (0,):
            parties = [p for p in (ISO, *(apart or table.discos)) if p not in moved | changes.keys()]
            pressed = position.alpha + pressure * scale.price * sides
            changes |= yield from changed_commitments(table, parties, bases, middle, pressed, beta)
        return changes

    def _dive(self, party: str, basis: int, position: Position) -> Steps[None]:
        """The party keeps to that commitment, and the others start again from their relaxations."""
        table, scale, known = self._table, self._scale, self._held.bases
        table.stage, table.bases = Stage.SETTLE, dict.fromkeys(table.bases, 0) | {party: basis}
        if not (self._goes_on and table.first_try()):
            return
        if not agreed((yield from approach(table, position, scale))):
            return
        soft, firm = table.full(scale.beta(DISPATCHING)), table.full(scale.beta(limit.FOLLOWER))
        for side in ((ISO,), table.discos):
            if parties := [other for other in side if other != party]:
                table.stage = Stage.DISPATCH
                position = yield from priced_by_iso(table, replace(position, beta=soft))
                position, _ = yield from converge(table, position, scale, limit.PRICE_WORTH)
                table.stage, target = Stage.COMMIT, position.disco if ISO in side else position.iso
                yield from table.ask(parties, Task.COMMIT, target, position.alpha, firm, bases=known)
        yield from self._try(table.bases, position, {party}, limit.FOLLOWERS_OF_A_DIVE)
