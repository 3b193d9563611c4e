"""The DISCOs' offer in the ISO's program: a flow leaves its target only by what the ISO buys."""

import numpy as np
from scipy import sparse

from agents.answering.ties import Ties
from agents.model.piece import Indices
from agents.solving.model_solver import Adjust
from agents.solving.program import Program
from protocol.terms import Array
from protocol.wire.messages import Offer, Request
from protocol.wire.offers import StoreRange


def against_offer(ties: Ties, request: Request, offer: Offer) -> Adjust:
    """The objective is then the ISO's own cost, plus what its purchases cost the DISCOs.

    Through flows are not for sale, and keep their penalty.
    """
    priced = ties.priced(request.target, request.alpha, ties.is_through * request.beta)
    sold = np.flatnonzero(~ties.is_through.repeat(request.target.shape[1]))

    def adjust(program: Program) -> Program:
        program, bought, spreads = priced(program), [], []
        for curve in offer.curves:
            program, change = _with_curve(program, curve.mw, offer.premiums[0])
            bought.append(change)
            spreads.append(curve.spread)
        if offer.store is not None and offer.store_spread is not None:
            # Shifting costs a DISCO only its losses and wear, whatever the prices of the two steps.
            price = -(request.alpha * offer.store_spread).sum(axis=0)
            program, change = _with_store(program, StoreRange(*offer.store), price)
            bought.append(change)
            spreads.append(offer.store_spread)
        parts = [sparse.vstack([sparse.diags_array(-row) for row in spread]) for spread in spreads]
        rows = sparse.hstack([sparse.eye_array(len(ties.columns)), *parts], format="csr")
        rows.eliminate_zeros()
        columns = np.concatenate([ties.columns, *bought])
        return program.with_rows(rows[sold], columns, request.target.ravel()[sold], True)

    return adjust


def _with_curve(program: Program, mw: Array, premiums: Array) -> tuple[Program, Indices]:
    """Returns the columns of the change in flow, by step. A segment at a higher price lowers the flow."""
    segment, step = np.nonzero(mw)
    program, change = program.with_columns(mw.shape[1])
    program, taken = program.with_columns(len(step), 0, mw[segment, step])
    summed = sparse.csr_array(
        (np.sign(premiums[segment]), (step, np.arange(len(step)))), (len(change), len(step))
    )
    rows = sparse.hstack([sparse.eye_array(len(change)), summed], format="csr")
    program = program.with_rows(rows, np.append(change, taken), 0, True)
    return program.charged(taken, np.abs(premiums[segment])), change


def _with_store(program: Program, store: StoreRange, price: Array) -> tuple[Program, Indices]:
    """The columns are changes from the stores' present schedule."""
    steps, tiny = len(price), np.finfo(float).tiny
    program, change = program.with_columns(steps)
    program, charge = program.with_columns(steps, -store.charging, store.charge_power - store.charging)
    program, discharge = program.with_columns(
        steps, -store.discharging, store.discharge_power - store.discharging
    )
    program, level = program.with_columns(steps, -store.room_below, store.room_above)
    one, recovered = (
        sparse.eye_array(steps),
        sparse.diags_array(store.recovered / (store.charge_power + tiny)),
    )
    rows = sparse.block_array(
        [[one, -one, one, None], [None, -recovered, one, one - sparse.eye_array(steps, k=-1)]], format="csr"
    )
    rows.eliminate_zeros()
    program = program.with_rows(rows, np.concatenate([change, charge, discharge, level]), 0, True)
    program = program.charged(discharge, store.wear / (store.discharge_power + tiny))
    return program.charged(change, price), change
