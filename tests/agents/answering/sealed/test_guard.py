"""A stand-in coordinator asks unfair questions and swaps keys. The agents refuse, or the sum is noise."""

from dataclasses import replace

import numpy as np
import pytest

from agents.answering.options import AgentOptions
from agents.answering.sealed.memory import carried_over, unwrapped
from agents.solving.adapters.interface import SolverError
from protocol.terms import ISO
from protocol.wire import pair_masks
from protocol.wire.messages import Code, Finish, Objection, PartnerKey, Question, Request, Stage, Status, Task
from tests.support.sealed import Guarded, sealed, towns

TOWNS = [f"town{number}" for number in range(1, 6)]
NOISE = 1e6


class Rogue(Guarded):
    def __init__(self, built=None, **limits):
        super().__init__(built or sealed(towns()), dict.fromkeys([ISO, *TOWNS], AgentOptions(**limits)))
        self.round, self.absent, self.partner_keys = 0, (), {}
        self.place, self.steps = {}, 3  # of the window that it asks for
        self.left = limits.get("max_openings", 3)  # what it says of the openings

    @property
    def present(self):
        return [name for name in TOWNS if name not in self.absent]

    def put(self, name, task=Task.RELAX, price=11.0, basis=0, **question):
        ties = tuple(self.present) if name == ISO else (name,)
        zero = np.zeros((len(ties), self.steps))
        asked = Question(
            self.absent, keys=self.partner_keys.pop(name, ()), openings_left=self.left, **question
        )
        request = Request(self.round, Stage.PRICE, task, ties, zero, zero - price, zero + 1e-3, basis)
        return self.ask(name, replace(request, sealed=asked, **self.place))

    def to_all(self, task=Task.RELAX, odd=None, **question):
        """`odd` is what town1 alone is asked otherwise."""
        self.round += 1
        said = {
            n: self.put(n, task, **question | (odd if odd and n == "town1" else {})) for n in self.present
        }
        self.left -= question.get("opening", 0)
        return said

    def exchange_keys(self):
        offers = self.to_all(Task.KEY) | {ISO: self.put(ISO, Task.KEY)}
        partners = {name: pair_masks.partners_of(name, self.present) for name in offers}
        self.partner_keys = {
            name: tuple(PartnerKey(offers[p].mask_key, offers[p].tags[partners[p].index(name)]) for p in own)
            for name, own in partners.items()
        }

    def total(self, *arguments, **question):
        return pair_masks.totals(said.terms for said in self.to_all(*arguments, **question).values())

    def true_total(self):
        return sum(self.agents[name].flows for name in self.present)

    def objection(self, *arguments, **question):
        self.round += 1
        said = self.put("town1", *arguments, **question)
        assert (said.code is Code.REFUSED) == (said.objection is not None)
        assert not said.objection or (said.flows is None and said.terms is None)
        return said.objection


def with_keys(**limits):
    stand_in = Rogue(**limits)
    stand_in.exchange_keys()
    return stand_in


@pytest.fixture
def rogue():
    return with_keys()


def rows(*weights, kept=0, step=0):
    zero = np.zeros((1, kept + len(weights)))
    packed, steps = np.array(weights, dtype=np.int8).tobytes(), (step,) * len(weights)
    return {"rows": zero.size, "new_weights": packed, "new_steps": steps, "alpha": zero, "shift": zero}


def test_a_fair_question_gives_the_sum_and_no_part_of_it(rogue):
    first, second = rogue.to_all(), rogue.to_all()
    assert pair_masks.totals(said.terms for said in second.values())[:3] == pytest.approx(rogue.true_total())
    assert np.abs(pair_masks.totals(second[name].terms for name in TOWNS[1:])).max() > NOISE
    words = [np.frombuffer(said["town1"].terms, "<i8") for said in (first, second)]
    assert np.abs((words[0] - words[1]).astype(float)).max() > 2**40


@pytest.mark.parametrize("task", list(Task))
def test_an_open_request_is_refused(rogue, task):
    zero = np.zeros((1, 3))
    said = rogue.ask("town1", Request(9, Stage.PRICE, task, ("town1",), zero, zero, zero + 1))
    assert (said.code, said.flows, said.mask_key) == (Code.REFUSED, None, None)


@pytest.mark.parametrize("odd", [{"price": 11.001}, rows([9, 9, 0, 0, 0])], ids=["price", "sums"])
def test_another_question_to_one_disco_spoils_that_sum_and_all_later_ones(rogue, odd):
    assert (
        np.abs(
            rogue.total(odd=odd | (rows([9, 8, 0, 0, 0]) if "rows" in odd else {}), **rows([9, 9, 0, 0, 0]))
        ).max()
        > NOISE
    )
    assert np.abs(rogue.total()).max() > NOISE


def test_a_disco_steered_alone_in_an_opening_spoils_later_sums(rogue):
    assert rogue.objection(Task.COMMIT, price=0, opening=True) is None
    rogue.left -= 1
    assert np.abs(rogue.total()).max() > NOISE


def test_sums_that_single_a_disco_out_are_refused_also_when_spread_over_rounds(rogue):
    assert rogue.objection(**rows([0, 1, 1, 1, 1])) is Objection.SINGLED_OUT
    assert rogue.objection(**rows([127, 3, -2, 1, 0])) is Objection.SINGLED_OUT
    assert rogue.objection(**rows([50, 50, 0, 0, 0])) is None
    assert rogue.objection(**rows([51, 50, 0, 0, 0], step=1)) is None
    assert rogue.objection(**rows([51, 50, 0, 0, 0])) is Objection.SINGLED_OUT


def test_nor_can_a_disco_be_singled_out_by_dropping_the_other_in_its_sum():
    rogue = with_keys(on_lost="island")
    rogue.to_all(**rows([50, 50, 0, 0, 0]))
    rogue.absent = ("town2",)
    assert rogue.objection() is Objection.UNSEALED
    rogue.exchange_keys()
    assert rogue.objection(**rows(kept=1)) is Objection.UNSEALED
    assert rogue.objection(**rows([50, 50, 0, 0])) is Objection.SINGLED_OUT


def test_too_few_partners_are_refused():
    for limits, absent in (({}, TOWNS[2:]), ({"min_partners": 4}, TOWNS[4:])):
        rogue = Rogue(on_lost="island", **limits)
        rogue.absent = tuple(absent)
        assert rogue.objection(Task.KEY) is Objection.PARTNERS


def test_first_keys_that_fail_are_not_used_and_not_refused(rogue):
    rogue.partner_keys["town1"] = rogue.partner_keys["town1"][::-1]
    said = rogue.to_all()["town1"]
    assert (said.code, said.terms, said.flows) == (Code.OK, None, None)


@pytest.mark.parametrize("swap", ["its own key", "an old key", "another's key", "one less"])
def test_swapped_keys_are_refused(rogue, swap):
    old = rogue.partner_keys["town1"]
    rogue.exchange_keys()
    *others, last = rogue.partner_keys["town1"]
    forged = {
        "its own key": [replace(last, key=bytes(range(32)))],
        "an old key": [old[-1]],
        "another's key": [others[1]],
        "one less": [],
    }
    rogue.partner_keys["town1"] = (*others, *forged[swap])
    assert rogue.objection() is Objection.KEYS


def test_openings_are_counted_over_restarts_and_new_runs():
    rogue = with_keys(max_openings=2)
    rogue.to_all()
    assert rogue.to_all(Task.OPEN, opening=True)["town1"].flows is not None
    rogue.restart("town1")
    assert rogue.to_all(Task.OPEN, opening=True)["town1"].flows is not None
    rogue.restart("town1", carried_over(rogue.agents["town1"].snapshot()))
    rogue.exchange_keys()
    rogue.left = 1
    assert rogue.objection(Task.COMMIT, opening=True) is Objection.OPENINGS


def test_no_choice_of_windows_opens_a_step_more_often():
    rogue, shown = Rogue(max_openings=1), []
    for kept, steps in ((1, 2), (1, 3), (2, 2), (3, 3)):
        rogue.place, rogue.steps, rogue.left = {"keep_steps": kept}, steps, 1
        rogue.exchange_keys()
        rogue.to_all()
        shown.append(rogue.to_all(Task.OPEN, opening=True)["town1"].flows)
    assert (shown[0] != 0).tolist() == [[True, False]]  # the lookahead stays hidden
    assert shown[1:] == [None] * 3


def test_a_disco_that_allows_no_more_openings_is_in_no_sum_that_the_others_openings_could_undo():
    rogue = Rogue()
    rogue.options["town1"] = AgentOptions(max_openings=0)
    rogue.agents["town1"] = rogue.new_agent("town1")
    rogue.exchange_keys()
    for rogue.left in (3, 0):
        assert rogue.objection() is Objection.OPENINGS


def test_discos_that_are_told_different_counts_of_openings_give_no_sum(rogue):
    rogue.round, rogue.left = rogue.round + 1, 3
    others = [rogue.put(name).terms for name in TOWNS[1:]]
    rogue.left = 1
    assert np.abs(pair_masks.totals([rogue.put("town1").terms, *others])).max() > NOISE


def test_advance_is_no_test_of_flows():
    rogue = Rogue()
    rogue.place = {"keep_steps": 1}
    rogue.exchange_keys()
    rogue.to_all(Task.COMMIT)
    flows = rogue.agents["town1"].flows[None]
    advance = Request(
        9, Stage.SETTLE, Task.ADVANCE, ("town1",), flows, flows, flows, rogue.round, keep_steps=1
    )
    assert rogue.ask("town1", advance).objection is Objection.UNSEALED
    rogue.to_all(Task.OPEN, opening=True)
    assert rogue.ask("town1", replace(advance, keep_steps=2)).objection is Objection.UNSEALED
    assert [rogue.ask("town1", advance).code for _ in range(2)] == [Code.OK, Code.REFUSED]


def test_rounds_are_counted_and_never_asked_twice():
    rogue = with_keys(max_sealed_rounds=3)
    assert rogue.objection() is None
    assert rogue.put("town1").objection is Objection.UNSEALED
    assert [rogue.objection(), rogue.objection()] == [None, Objection.ROUNDS]


def test_an_agent_set_back_to_an_old_checkpoint_has_no_masks_to_use_again(rogue):
    rogue.to_all()
    checkpoint = rogue.agents["town1"].snapshot()
    rogue.to_all(price=11)
    rogue.restart("town1", checkpoint)
    said = rogue.put("town1", price=12)
    assert (said.code, said.terms, said.flows) == (Code.OK, None, None)


def test_a_disco_keeps_to_no_flows_but_those_it_opened(rogue):
    rogue.to_all(Task.COMMIT)
    basis, flows = rogue.round, rogue.to_all(Task.OPEN, opening=True)["town2"].flows
    with pytest.raises(SolverError, match="none that this DISCO has opened"):
        rogue.agents["town2"].conclude(Finish(Status.AGREED, ("town2",), flows + 1, flows, basis))
    assert rogue.agents["town2"].conclude(Finish(Status.AGREED, ("town2",), flows, flows, basis)).on.all()


def test_no_disco_is_left_out_without_consent(rogue):
    rogue.absent = ("town3",)
    assert rogue.objection(Task.KEY) is Objection.LOSS


def own_terms(rogue, name):
    return unwrapped(rogue.agents[name].snapshot()[0])[0].window.last_terms[0]


def test_with_consent_the_same_questions_without_a_disco_do_not_give_its_answers():
    rogue, told, true = with_keys(on_lost="island"), [], []
    for absent in ((), ("town3",), ("town3", "town4")):
        rogue.absent = absent
        rogue.exchange_keys()
        told.append((rogue.total()[:3], own_terms(rogue, "town1")[:3]))
        true.append(rogue.agents["town3"].flows)
    (whole, first), (without, second), (_, third) = told
    assert NOISE > np.abs(whole - without - true[0]).max() > 0.02
    assert [second, third] == [pytest.approx(first, abs=0.05)] * 2  # so asking again averages nothing out


def test_the_size_of_a_move_is_covered_as_the_flows_are():
    rogue, told, true = with_keys(on_lost="island"), [], []
    for price in (9, 13):
        rogue.to_all(price=price)
        told.append(own_terms(rogue, "town3"))
        true.append(rogue.agents["town3"].flows)
    of_told, of_true = (5 * np.mean((after[:3] - before[:3]) ** 2) for before, after in (told, true))
    assert told[1][3] == pytest.approx(of_told, rel=1e-9)
    assert told[1][3] != pytest.approx(of_true, rel=1e-9)


def test_an_opening_removes_the_cover():
    rogue = with_keys(on_lost="island")
    assert np.abs(rogue.total()[:3] - rogue.true_total()).max() > 0.02
    assert rogue.to_all(Task.OPEN, opening=True)["town3"].flows[0] == pytest.approx(
        rogue.agents["town3"].flows
    )
    assert rogue.total()[:3] == pytest.approx(rogue.true_total(), abs=0.1)


def test_under_open_terms_an_agent_with_keys_takes_no_plain_masking_keys():
    rogue, zero = Rogue(towns()), np.zeros((1, 3))
    for number, task in enumerate((Task.KEY, Task.BOUND), start=1):
        said = rogue.ask("town1", Request(number, Stage.CERTIFY, task, ("town1",), zero, zero, zero))
        assert said.objection is Objection.KEYS


def test_an_agents_partners_are_few_and_mutual():
    discos = sorted(f"d{number}" for number in range(300))
    partners = {name: pair_masks.partners_of(name, discos) for name in (ISO, *discos)}
    assert {len(own) for own in partners.values()} == {64, 65}
    assert all(name in partners[other] for name, own in partners.items() for other in own)
