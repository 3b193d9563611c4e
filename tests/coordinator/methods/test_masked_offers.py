"""In sealed rounds the sum of the offers passes through the coordinator, and only the ISO can read it."""

from dataclasses import replace

import numpy as np
import pytest

from protocol.wire.messages import Objection, Packed, Status, Task
from protocol.wire.pair_masks import totals
from tests.support.sealed import Guarded, peak_for_batteries, sealed


@pytest.fixture(scope="module")
def run():
    guarded = Guarded(sealed(peak_for_batteries()))
    guarded.cost = guarded.negotiate(max_rounds=40)[2]
    return guarded


def test_the_coordinators_sum_of_the_offers_is_noise_and_the_isos_is_true(run):
    offered = [(request, response) for _, request, response in run.said if request.task is Task.OFFER][:3]
    seen, steps = totals(response.terms for _, response in offered), run.scenario.terms.steps
    own = [next(m for m in run.kept[f"town{n}"][1::2] if m.amounts is not None) for n in (1, 2, 3)]
    assert seen[:steps] == pytest.approx(sum(answer.flows[0] for answer in own), abs=1e-6)
    assert np.median(np.abs(seen[steps + 2 :])) > 1e9
    assert not any(request.offer for _, request, _ in run.said)
    told = run.kept["iso"][0].offer
    assert told.store == pytest.approx(sum(answer.amounts[-len(told.store) :] for answer in own), abs=1e-5)
    assert told.store.max() >= 12


def test_an_iso_that_restarts_before_it_buys_is_given_the_offers_again(run):
    again, restarts = Guarded(run.scenario), [1, 2]

    def restart(negotiation):
        if restarts and (request := negotiation.pending.get("iso")) and request.buys and restarts.pop():
            again.restart("iso")

    outcome, _, cost = again.negotiate(restart, max_rounds=44)
    assert (outcome.status, cost) == (Status.AGREED, pytest.approx(run.cost))
    assert sum(request.task is Task.REPEAT for name, request, _ in again.said if name == "town1") == 2


def test_offers_of_another_size_are_refused(run):
    short = Guarded(run.scenario)

    def cut(negotiation):
        if (request := negotiation.pending.get("iso")) and request.buys:
            offers = Packed(request.sealed.offers[:-8])
            negotiation.pending["iso"] = replace(request, sealed=replace(request.sealed, offers=offers))

    assert short.negotiate(cut)[0].status is Status.NO_AGREEMENT
    assert short.said[-1][2].objection is Objection.UNSEALED
