"""A revised schedule, cut at its seams: each stretch is held to the grid and the figures of its own time."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from grid.data.operator import Operator
from grid.data.revision import Seam
from grid.files.equivalents_file import equivalents_from
from grid.files.revision_files import REVISION_FILE
from grid.physics.taken_out import without_lines
from protocol.errors import InputError
from protocol.files.findings import quoted
from protocol.terms import Terms
from tieline.audit.verification.verdict import Checker, Family, scaled


@dataclass(frozen=True, eq=False)
class Stretch:
    tally: Checker  # counts only its steps
    terms: Terms
    operator: Operator
    islanded: Collection[str]


def stretches(whole: Stretch, seams: tuple[Seam, ...], folder: Path) -> Iterator[Stretch]:
    """`whole` has the figures of the last. A schedule that was never revised is one stretch."""
    for begins, ends in zip((None, *seams), (*seams, None), strict=True):
        steps = range(begins.step if begins else 0, ends.step if ends else whole.operator.steps)
        stretch = replace(whole, tally=replace(whole.tally, steps=steps))
        stretch = _as_before(stretch, ends, folder) if ends else stretch
        if steps:
            yield _without(stretch, begins.lines_out, folder) if begins else stretch


def _as_before(stretch: Stretch, seam: Seam, folder: Path) -> Stretch:
    terms, operator, figures = stretch.terms, stretch.operator, seam.errors_before
    ties = tuple(replace(tie, error_mw=figures.get(tie.name, ())) for tie in terms.ties)
    operator = replace(
        operator,
        errors=replace(operator.errors, first_rules=seam.first_rules_before),
        equivalents=equivalents_from(seam.equivalents_before, operator, folder / REVISION_FILE),
    )
    return Stretch(stretch.tally, replace(terms, ties=ties), operator, ())


def _without(stretch: Stretch, out: tuple[str, ...], folder: Path) -> Stretch:
    profiles = {line.name: line.limit_profile for line in stretch.operator.lines}
    if unknown := sorted(set(out) - profiles.keys()):
        raise InputError(f"{folder / REVISION_FILE}: line {quoted(unknown[0])} is not in the scenario")
    factors = scaled(stretch.operator, list(np.ones(len(out))), [profiles[name] for name in out])
    complaint = "is stated to be out, but its limit_profile is {value}"
    stretch.tally.equal(Family.LINES, [f"line {name}" for name in out], complaint, factors, 0)
    return replace(stretch, operator=without_lines(stretch.operator, out))
