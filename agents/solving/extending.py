"""Compiling a model, together with its operator's own constraints and costs."""

import hashlib
from dataclasses import replace
from weakref import WeakKeyDictionary

import msgpack
import numpy as np

from agents.model.extension import Extension
from agents.model.operator_model import Model
from agents.model.piece import Piece
from agents.solving.adapters.mixed_integer import Effort, mixed_integer_solver
from agents.solving.compiling import UnsupportedExpressionError
from agents.solving.program import Program
from protocol.errors import InputError

_compiled_rules: WeakKeyDictionary[Piece, Program] = WeakKeyDictionary()


def program_of(model: Model) -> Program:
    """A mistake of the user's is an InputError with their file and line."""
    program = Program()
    if fleet := model.fleet:
        if fleet.rules not in _compiled_rules:
            _compiled_rules[fleet.rules] = program.extended(fleet.rules)
        program = _compiled_rules[fleet.rules]
    return _with_extension(program.extended(model.piece), model)


def _with_extension(plain: Program, model: Model) -> Program:
    if (extension := model.extension) is None:
        return plain
    try:
        program = plain.extended(extension.piece(extension.additions))
    except UnsupportedExpressionError as error:
        place, cause = _first_mistake(plain, extension) or (extension.additions[-1].place, error)
        raise InputError(f"--extend for {model.operator.name}: {place}: {cause}") from None
    added = _added(plain, program)
    if _is_unbounded(added):
        places = "; ".join(dict.fromkeys(a.place for a in extension.additions if a.cost is not None))
        raise InputError(
            f"--extend for {model.operator.name}: {places}: the cost has no lower limit; bound your variables"
        )
    extension.digest = _digest(added)
    return program


def _first_mistake(plain: Program, extension: Extension) -> tuple[str, Exception] | None:
    for added in extension.additions:
        try:
            plain.extended(extension.piece([added]))
        except UnsupportedExpressionError as error:
            return added.place, error
    return None


def _added(plain: Program, program: Program) -> Program:
    """Only the new rows, costs and bounds. The old columns are held at zero."""
    rows, old = slice(len(plain.rhs), None), np.arange(plain.size)
    return replace(
        program.charged(old, -plain.linear, -plain.quadratic).fixed(old, 0),
        offset=program.offset - plain.offset,
        matrix=program.matrix[rows],
        rhs=program.rhs[rows],
        equality=program.equality[rows],
    )


def _is_unbounded(added: Program) -> bool:
    """Whether the user's own variables have a direction in which the cost falls for ever."""
    flat = added.quadratic == 0
    lower, upper = -1.0 * (np.isinf(added.lower) & flat), 1.0 * (np.isinf(added.upper) & flat)
    if not np.any((lower < upper) & (added.linear != 0)):
        return False
    rays = replace(
        added.without_costs(),
        linear=added.linear * (lower < upper),
        lower=lower,
        upper=upper,
        rhs=0 * added.rhs,
        integer=np.zeros(added.size, dtype=bool),
    )
    steepest = mixed_integer_solver(None).solve(rays, Effort())
    return steepest is not None and rays.value(steepest.x) < -1e-7 * np.abs(rays.linear).max()


def _digest(added: Program) -> bytes:
    """In single precision, since another machine may round the last digits differently."""
    matrix = added.matrix.sorted_indices()
    numbers = (added.offset, added.linear, added.quadratic, added.lower, added.upper, added.rhs, matrix.data)
    digest = hashlib.sha256(b"".join((np.float32(0) + np.float32(part)).tobytes() for part in numbers))
    for part in (matrix.indptr, matrix.indices, added.equality, added.integer):
        digest.update(part.astype(np.int64).tobytes())
    return digest.digest()


def stamped(model: Model, snapshot: bytes) -> bytes:
    """A snapshot that says under which extension it was taken. Both are MessagePack."""
    if model.extension is None:
        return snapshot
    return bytes(msgpack.packb({"extension": model.extension.digest, "plain": snapshot}))


def unstamped(model: Model, snapshot: bytes) -> bytes:
    """Refuses a snapshot whose commitments were chosen under other constraints or costs."""
    digest = None
    match msgpack.unpackb(snapshot, strict_map_key=False):
        case {"extension": digest, "plain": snapshot}:
            pass
    if digest != (model.extension and model.extension.digest):
        raise InputError(
            f"--extend for {model.operator.name}: the constraints or costs are not those that this run "
            "began with; give the same again, or start a new run"
        )
    return snapshot
