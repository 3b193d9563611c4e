"""Gives a snapshot's loads and plants their shapes: from --profile, from the grid it joins, or flat."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from grid.data.operator import Forecast, Unit
from protocol.files.fields import fold
from protocol.files.findings import quoted, suggestion
from protocol.terms import Array
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import BY_KIND, FLAT, Labels, Library, System
from scenarios.importers.common.timeline import Timeline

KINDS = ("load", "wind", "solar")
_SYNONYMS = {
    "load": ("loads", "demand", "consumption", "total_load", "last"),
    "solar": ("pv", "photovoltaic", "photovoltaics", "sun"),
    "wind": ("wind_power", "windpower"),
}

Element = Forecast | Unit
Followers = dict[str, list[Element]]  # by column


@dataclass
class Shapes:
    """Columns over the scenario's steps."""

    origin: str
    columns: dict[str, Array] = field(default_factory=dict)
    in_mw: set[str] = field(default_factory=set)  # the others are factors on the file's MW


def _candidates(system: System) -> list[Element]:
    forecasts = [item for item in system.forecasts if item.profile == BY_KIND]
    return [*forecasts, *(unit for unit in system.units if not unit.p_max_profile)]


def followed_names(system: System) -> set[str]:
    """The folded names of the columns that something would follow."""
    names = {name for item in _candidates(system) for rank in _names(system, item) for name in rank}
    return names | {fold(word) for kind in names & _SYNONYMS.keys() for word in _SYNONYMS[kind]}


def match_columns(system: System, columns: list[str], origin: str, notes: Notes) -> Followers:
    """Each element follows the column that names it most closely."""
    candidates = _candidates(system)
    names = [_names(system, item) for item in candidates]
    keys = _keys(columns, {name for ranks in names for rank in ranks for name in rank})
    hits = [
        [[column for name in sorted(rank) for column in keys.get(name, ())] for rank in ranks]
        for ranks in names
    ]
    _settle_namesakes(system, candidates, hits, origin, notes)
    followers: Followers = defaultdict(list)
    for item, by_rank in zip(candidates, hits, strict=True):
        closest = next(filter(None, by_rank), [])
        if closest[1:]:
            both = " and ".join(map(quoted, closest))
            notes.refuse(f"the columns {both} of {origin} could both apply to it; remove one", item.name)
        if closest:
            followers[closest[0]].append(item)
    return dict(followers)


def _settle_namesakes(
    system: System, items: list[Element], hits: list[list[list[str]]], origin: str, notes: Notes
) -> None:
    """A column that is the name of several things goes to the one that is spelt just so, or is refused."""
    named: dict[str, set[int]] = defaultdict(set)
    grouped: dict[str, set[int]] = defaultdict(set)
    for position, by_rank in enumerate(hits):
        for rank, columns in enumerate(by_rank):
            for column in columns:
                (grouped if rank else named)[column].add(position)
    for column, own in named.items():
        meant = own | grouped[column]
        if len(meant) == 1 or own <= grouped[column]:
            continue
        exact = [
            at for at in own if column in (items[at].name, system.labels.get(items[at].name, Labels()).own)
        ]
        doubt, everyone = (
            f"column {quoted(column)} of {origin} could apply to",
            [items[at].name for at in sorted(meant)],
        )
        if len(exact) != 1 or grouped[column]:
            notes.refuse(f"{doubt} each of these; rename it or them", *everyone)
            continue
        notes.warn(f"The {doubt} several elements; it is taken for {items[exact[0]].name}", *everyone)
        for position in own.difference(exact):
            hits[position][0].remove(column)


def _names(system: System, item: Element) -> list[set[str]]:
    """From the closest to the widest."""
    labels = system.labels.get(item.name, Labels())
    kind = item.kind if isinstance(item, Forecast) else system.fuels.get(item.name, "")
    ranks = ((item.name, labels.own), (labels.type,), (kind,), (labels.table,))
    return [{fold(name) for name in rank if name} for rank in ranks]


def _keys(columns: list[str], known: set[str]) -> dict[str, list[str]]:
    """The columns by the name that they stand for."""
    keys = defaultdict(list)
    kinds = {fold(word): kind for kind, words in _SYNONYMS.items() for word in words}
    exact = set(map(fold, columns))
    for column in columns:
        key = fold(column)
        meant = kinds.get(key, key)
        if key in known or meant not in exact:
            keys[key if key in known else meant].append(column)
        if key in known and key in kinds and meant not in exact:  # a type, such as PV, that is also a kind
            keys[meant].append(column)
    return keys


def size_mw(item: Element) -> float:
    """What a factor of 1 stands for."""
    if isinstance(item, Forecast):
        return item.mw
    return item.p_max_mw if item.p_max_mw > 0 else -item.p_min_mw


def apply_shapes(system: System, shapes: Shapes, followers: Followers, notes: Notes) -> None:
    """Every column is kept as a profile, so that forecasts added by hand can use it."""
    shaped: dict[int, Element] = {}
    for column, values in shapes.columns.items():
        items, of = followers.get(column, []), f"column {quoted(column)} of {shapes.origin}"
        in_mw, size = column in shapes.in_mw, sum(map(size_mw, items))
        if not items:
            notes.warn(
                f"Columns of {shapes.origin} that apply to nothing are only kept in profiles.csv", column
            )
        elif in_mw:
            shared = ", shared in proportion to the file's MW" if items[1:] else ""
            notes.assume(f"The MW are those of {of}{shared}", *(item.name for item in items))
        else:
            notes.assume(f"The file's MW are multiplied by {of}", *(item.name for item in items))
        is_sized = 0 < abs(size) < math.inf
        if items and not is_sized and (items[1:] if in_mw else math.isinf(size)):
            raise notes.error(f"{of} cannot scale {items[0].name}, whose size in the file is {size:g} MW")
        peak, profile = system.add_series(column, values, 1 if not in_mw else size if is_sized else None)
        for item in items:
            sized = _resized(item, peak) if in_mw and not is_sized else item
            shaped[id(item)] = _following(system, sized, profile, notes)
    _replace_elements(system, shaped)
    spare = [column for column in shapes.columns if column not in followers]
    for kind in {item.kind for item in system.forecasts if item.profile == BY_KIND}:
        if misspelt := [column for column in spare if suggestion(column, [kind], cutoff=0.7)]:
            notes.warn(f"No column is named {kind}; is column {quoted(misspelt[0])} misspelt?")


def apply_library(system: System, library: Library, shapes: Shapes, notes: Notes) -> None:
    """Each element follows the profile that the file gives it. Reactive power may have its own."""
    names: dict[str, str] = {}

    def profile(column: str) -> str:
        if column not in names:
            names[column] = system.add_series(column, shapes.columns[column], 1)[1]
        return names[column]

    shaped: dict[int, Element] = {}
    reactive = []
    elements: list[Element] = [*system.forecasts, *system.units]
    for item in elements:
        if column := library.active.get(item.name):
            follower = _following(system, item, profile(column), notes)
            if isinstance(follower, Forecast) and follower.mvar and item.name in library.reactive:
                own = profile(library.reactive[item.name])
                reactive.append(replace(follower, name=f"{item.name} mvar", mw=0.0, profile=own))
                follower = replace(follower, mvar=0.0)
            shaped[id(item)] = follower
    _replace_elements(system, shaped)
    system.forecasts += reactive
    notes.assume(f"{len(shaped):,} loads, plants and batteries follow their own profiles in {shapes.origin}")


def _resized(item: Element, mw: float) -> Element:
    if isinstance(item, Forecast):
        return replace(item, mw=mw)
    return replace(item, p_max_mw=mw, p_min_mw=mw if item.p_min_mw == item.p_max_mw else item.p_min_mw)


def _following(system: System, item: Element, profile: str, notes: Notes) -> Element:
    factors = system.profiles[profile]
    if isinstance(item, Forecast):
        if item.kind != "load" and factors.min() < 0:  # a plant's own use at night
            notes.assume("A wind or solar plant's negative output counts as 0", item.name)
            profile = system.add_series(f"{item.name} positive", factors.clip(min=0), 1)[1]
        return replace(item, profile=profile)
    is_fixed, kind = item.p_min_mw == item.p_max_mw, system.fuels.get(item.name)
    if is_fixed and (item.name in system.lasting_h or factors.min() < 0):
        notes.assume(
            "Set points that follow a profile both ways become loads, whatever their charge", item.name
        )
        return Forecast(item.name, "load", item.bus, -item.p_max_mw, profile, mvar=-item.q_max_mvar)
    has_cost = any((item.cost_linear, item.cost_quadratic, item.cost_fixed, *(c for _, c in item.cost_curve)))
    if kind and (
        not has_cost or notes.waived("renewable-costs", "a cost on renewable output", "it is free", item.name)
    ):
        if not is_fixed:
            notes.assume(
                "Wind and solar generators become forecasts that may be curtailed to zero", item.name
            )
        plant = Forecast(item.name, "solar" if kind == "solar" else "wind", item.bus, item.p_max_mw, BY_KIND)
        return _following(system, replace(plant, curtailable=not is_fixed), profile, notes)
    if kind:
        notes.assume(
            "Wind and solar generators with a cost stay units, so they have no forecast error", item.name
        )
    if is_fixed or item.p_max_mw <= 0:
        return replace(item, p_min_profile=profile, p_max_profile=profile)
    if (item.p_min_mw > item.p_max_mw * factors).any():
        notes.assume(
            "Where a profile takes the most output below the least, the least falls with it", item.name
        )
        floor = np.minimum(item.p_min_mw, item.p_max_mw * factors)
        item = replace(item, p_min_profile=system.add_series(f"{item.name} min", floor, item.p_min_mw)[1])
    return replace(item, p_max_profile=profile)


def _replace_elements(system: System, new: dict[int, Element]) -> None:
    elements = [new.get(id(item), item) for item in (*system.forecasts, *system.units)]
    system.forecasts = [item for item in elements if isinstance(item, Forecast)]
    system.units = [item for item in elements if isinstance(item, Unit)]


def hold_the_rest(system: System, timeline: Timeline, notes: Notes) -> None:
    """What has no shape stays at the file's value, as far as that is possible."""
    varies = any(series.min() < series.max() for series in system.profiles.values())
    say = notes.warn if varies and system.timeline is None else notes.assume
    for position, item in enumerate(system.forecasts):
        if item.profile == BY_KIND:
            system.forecasts[position] = replace(item, profile=FLAT)
            if timeline.steps > 1 and item.mw:
                say(f"With no --profile column for it, {item.kind} is flat", item.name)
    for position, unit in enumerate(system.units):
        if unit.p_max_profile or timeline.steps == 1:
            continue
        if unit.name in system.lasting_h:
            system.units[position] = _until_spent(system, unit, timeline, notes)
        elif kind := system.fuels.get(unit.name):
            say(f"With no --profile column for it, {kind} is a unit like any other", unit.name)
        elif unit.must_run and unit.p_min_mw == unit.p_max_mw > 0 and system.timeline is None:
            say("With no --profile column of its name or type, a fixed plant runs day and night", unit.name)
    if any(forecast.profile == FLAT for forecast in system.forecasts):
        system.profiles[FLAT] = np.ones(timeline.steps)


def _until_spent(system: System, unit: Unit, timeline: Timeline, notes: Notes) -> Unit:
    steps = system.lasting_h[unit.name] * 60 / timeline.step_minutes
    if steps >= timeline.steps:
        return unit
    notes.assume(
        "A battery that is not controllable keeps its p_mw only until it is empty or full", unit.name
    )
    output = unit.p_max_mw * (steps - np.arange(timeline.steps)).clip(0, 1) + 0.0
    return system.limited(unit, output, output, notes)
