"""A DISCO's reading of the question that all DISCOs share, and the ISO's of their summed offers."""

import numpy as np

from agents.answering.sealed.allowance import Refusing, insist
from agents.answering.sealed.memory import Spent, WindowAnswers
from protocol.terms import Array, Terms
from protocol.wire.joint_offer import joint_offer
from protocol.wire.messages import Objection, Offer, Request
from protocol.wire.offers import offer_rows
from protocol.wire.pair_masks import Masks, digest_of
from protocol.wire.sums import MOST_LEVERAGE, Asked, Sums


def sums_for(request: Request, terms: Terms, window: WindowAnswers, spent: Spent) -> Sums:
    """The sums that the request asks for. Takes note of new ones, unless they single this DISCO out."""
    question = request.sealed
    assert question
    sums = Sums(terms, window.absent, request.target.shape[1])
    try:
        sums.extend(0, sums.unpacked(window.row_weights, window.row_steps), window.row_steps)
        new = sums.unpacked(question.new_weights, question.new_steps)
        sums.extend(question.rows - len(new), new, question.new_steps)
    except ValueError:
        raise Refusing(Objection.UNSEALED, "the weights do not fit the DISCOs and steps") from None
    insist(sums.fit(request), Objection.UNSEALED, "not one price and one shift for each sum")
    asked, own = Asked(terms, spent.rows), sums.columns_of(request.ties)
    on_ties = new[:, ~sums.is_through].any(axis=1)
    new, new_steps = new[on_ties], np.array(question.new_steps, dtype=int)[on_ties].tolist()
    for step in sorted(set(new_steps)):
        exposure = asked.leverage_with(sums.ties, request.first_step + step, new[np.equal(new_steps, step)])[
            own
        ].max()
        insist(
            exposure <= MOST_LEVERAGE + 1e-9,
            Objection.SINGLED_OUT,
            f"the sums of step {request.first_step + step + 1} would explain {exposure:.0%} of its flow",
        )
    asked.add(sums.ties, [request.first_step + step for step in new_steps], new)
    spent.rows, window.row_weights, window.row_steps = (
        asked.rows,
        sums.weights.tobytes(),
        sums.row_steps.tolist(),
    )
    return sums


def own_request(request: Request, sums: Sums, start: Array) -> Request:
    """With the target, α and β that an open round would have sent to this DISCO, and no other hint."""
    (alpha, shift), own = sums.numbers_of(request), sums.columns_of(request.ties)
    shares = sums.shares[own, None]
    moves = sums.is_through[own, None] | (not request.only_through)
    return Request(
        request.round,
        request.stage,
        request.task,
        request.ties,
        target=start + moves * shares * sums.spread(shift, own),
        alpha=sums.spread(alpha, own),
        beta=request.beta[0] / np.sqrt(shares),
        basis=request.basis,
        ladder=request.ladder,
        stretch=request.stretch,
        only_through=request.only_through,
        window=request.window,
        first_step=request.first_step,
        keep_steps=request.keep_steps,
    )


def offer_in(request: Request, terms: Terms, masks: Masks) -> Offer:
    """Each tie's part of it is a stand-in, as its target is."""
    question = request.sealed
    assert question
    assert question.tender
    sums = Sums(terms, question.absent, request.target.shape[1])
    try:
        sums.extend(0, sums.unpacked(question.new_weights, question.new_steps), question.new_steps)
        shape = offer_rows(question.tender.ladder), sums.steps + sums.rows
        parts, own = (
            masks.lifted(question.offers, request.round).reshape(shape),
            sums.columns_of(request.ties),
        )
    except ValueError:
        raise Refusing(Objection.UNSEALED, "the offers do not fit the ladder and the sums") from None
    offers = np.array([sums.stand_in(np.zeros((len(sums.ties), sums.steps)), part)[own] for part in parts])
    told_apart = np.isin(np.arange(sums.steps), sums.row_steps[sums.weights[:, ~sums.is_through].any(axis=1)])
    return joint_offer(question.tender, offers, request.alpha, sums.shares[own, None], told_apart)


def question_digest(request: Request, sums: Sums) -> bytes:
    """Of all that steers the answer, so that a DISCO that is asked anything else spoils the sum."""
    assert request.sealed
    ladder = np.zeros(0) if request.ladder is None else request.ladder
    arrays = [part.astype("<f8").tobytes() for part in (*sums.numbers_of(request), request.beta[0], ladder)]
    place = request.window, request.first_step, request.keep_steps, request.stretch, request.only_through
    counts = request.round, request.basis, request.sealed.since, request.sealed.openings_left
    return digest_of(request.task, counts, place, sums.digest, arrays)


def price_digest(request: Request, sums: Sums) -> bytes:
    return digest_of(request.task, sums.digest, sums.numbers_of(request)[0].astype("<f8").tobytes())
