"""Follows a .dss script. OpenDSS never sees the script itself, only the edits that describe its circuit."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from grid.data.circuit import OPTIONS, Edit
from grid.physics.unbalanced import commands
from grid.physics.unbalanced.commands import CircuitError, apply, enclosed, property_names, run
from grid.physics.unbalanced.engine import SOURCE
from protocol.errors import InputError
from protocol.files.findings import quoted
from scenarios.importers.common.notes import Notes
from scenarios.importers.opendss import script
from scenarios.importers.opendss.script import Parameter, spelt_out

_MOST_DEPTH, _MOST_FILES = 30, 10_000
_ONLY_SHOWING = frozenset(
    """save show plot dump help ? panel sample about get export voltages currents powers seqvoltages
    seqcurrents seqpowers losses phaselosses cktlosses formedit totals classes userclasses zsc zsc10 zsc012
    zscrefresh ysc puvoltages varvalues varnames top vdiff summary di_plot comparecases yearlycurves visualize
    closedi addbusmarker clearbusmarkers nodediff nodelist exportoverloads exportvviolations allpceatbus
    allpdeatbus totalpowers interpolate rotate giscoords uuids relcalc reset buildy init cleanup""".split()  # noqa: SIM905
)
_DANGERS = dict.fromkeys(("doscmd", "fileedit", "comhelp", "editor"), "start a program") | dict.fromkeys(
    ("alignfile", "distribute", "cvrtloadshapes", "rephase", "estimate"), "write a file"
)
_PROTECTION = ("fuse", "relay", "recloser")
_LEFT_OUT = {
    **dict.fromkeys(("monitor", "energymeter", "sensor"), "Meters are left out"),
    **dict.fromkeys((*_PROTECTION, "tcc_curve"), "Protection is left out, so it never trips"),
    **dict.fromkeys(("spectrum", "priceshape", "growthshape"), "Spectra, prices and growth are left out"),
    **dict.fromkeys(("storagecontroller", "gendispatcher"), "The schedule takes the place of dispatchers"),
}
_INVERTER_CONTROLS = ("invcontrol", "expcontrol")
_ONLY_AS = {"cktmodel": "m", "loadmodel": "p", "year": "0"}  # by the first letter of the value
_SERIES = {"loadshape": ("hour", "mult"), "tshape": ("hour", "temp"), "xycurve": ("xarray", "yarray")}


class Interpreter:
    def __init__(self, notes: Notes) -> None:
        self._notes, self.dss = notes, commands.new_context(self)
        run(self.dss, "new circuit.probe")
        names = self.dss.Executive
        self._commands = [names.Command(number + 1).lower() for number in range(names.NumCommands)]
        self._options = [names.Option(number + 1).lower() for number in range(names.NumOptions)]
        self._variables: dict[str, str] = {}
        self._reading: list[Path] = []
        self._files, self._folder, self._place = 0, Path(), ""
        self.edits: list[Edit] = []
        self._clear([])

    def read(self, path: Path) -> None:
        """Raises InputError with the file and line of what is refused."""
        self._files += 1
        if path.resolve() in self._reading or self._reading[_MOST_DEPTH:] or self._files > _MOST_FILES:
            raise CircuitError(f"the redirects never end: they lead to {path.name} again and again")
        self._reading.append(path.resolve())
        self._folder = path.parent
        for number, line in script.lines_of(path):
            self._place = f"{path.name} line {number}"
            try:
                if words := script.parameters(line, self._variables):
                    self._follow(words)
            except CircuitError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
        self._reading.pop()

    def _follow(self, words: list[Parameter]) -> None:
        first, *rest = words
        if first.name:  # as in Load.s860.vminpu=.85
            element, _, name = first.name.rpartition(".")
            self._edit(
                self._known(element) if element else self._active, [Parameter(name, first.value), *rest]
            )
            return
        command = spelt_out(first.value, self._commands)
        handlers: dict[str | None, Callable[[list[Parameter]], object]] = {
            "new": self._new,
            "edit": lambda given: self._edit(self._known(_first(given)), given[1:]),
            "select": lambda given: self._edit(self._known(_first(given)), []),
            "batchedit": self._edit_all,
            "set": self._set,
            "solve": self._solve,
            "var": lambda given: self._variables.update((name, value) for name, value in given if name),
            "cd": lambda given: self._set([Parameter("datapath", _first(given))]),
            "setbusxy": lambda given: self._locate([value for _, value in given]),
            **dict.fromkeys(("more", "m", "~"), lambda given: self._edit(self._active, given)),
            **dict.fromkeys(("clear", "clearall"), self._clear),
            **dict.fromkeys(("buscoords", "latlongcoords"), self._read_coordinates),
        }
        if command in handlers:
            handlers[command](rest)
        elif command in ("redirect", "compile"):
            folder = self._folder
            self.read(script.find(_first(rest), folder))
            self._folder = folder if command == "redirect" else self._folder
        elif command in ("enable", "disable"):
            for element in self._matching(_first(rest).replace("*", ".*"), whole=True):
                self._edit(element, [Parameter("enabled", "yes" if command == "enable" else "no")])
        elif command in ("open", "close", "setkvbase", "calcvoltagebases", "makebuslist", "reprocessbuses"):
            values = (f"{enclosed(name)}=" * bool(name) + enclosed(value) for name, value in rest)
            run(self.dss, " ".join([command, *values]))
        elif command in _ONLY_SHOWING or command == "quit":
            self._notes.assume("Commands that only show or export are skipped", self._place)
        elif command in _DANGERS:
            raise CircuitError(f"{first.value} is refused, since it would {_DANGERS[command]}")
        else:
            raise CircuitError(
                f"{'not supported' if command else 'unknown'}: the command {quoted(first.value)}"
            )

    def _clear(self, _: list[Parameter]) -> None:
        run(self.dss, "clear")
        # OpenDSS keeps the default frequency through a Clear.
        self.edits = [edit for edit in self.edits if edit.element == OPTIONS]
        self.edits = [edit for edit in self.edits if edit.properties[0][0] == "defaultbasefrequency"]
        self.given: dict[str, dict[str, str]] = defaultdict(dict)  # the latest values, by element
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.made: set[str] = set()
        self._active = ""

    def _new(self, words: list[Parameter]) -> None:
        kind, _, name = _first(words).lower().partition(".")
        if not name:
            raise CircuitError(f"New needs a class and a name, such as Line.L1, not {quoted(kind)}")
        if kind == "circuit" and self.made:
            raise CircuitError("a second circuit needs a Clear before it")
        if kind != "circuit" and not self.made:
            raise CircuitError("no circuit has been made yet; attach the master file, which has New Circuit")
        element = SOURCE if kind == "circuit" else f"{kind}.{name}"
        if kind in ("vsource", "isource") and element != SOURCE:
            raise CircuitError("not supported: a second source; the tie is the circuit's own")
        if element in self.made:
            self._notes.warn("An element that is defined twice takes the later values", element)
        self._edit(element, words[1:])

    def _known(self, written: str) -> str:
        element = written.lower() if "." in written else f"{self._active.partition('.')[0]}.{written.lower()}"
        element = SOURCE if element.startswith("circuit.") else element
        if element not in self.given:
            raise CircuitError(f"{quoted(written)} has not been defined")
        return element

    def _matching(self, written: str, *, whole: bool = False) -> list[str]:
        kind, _, pattern = written.partition(".")
        if whole and pattern != ".*":
            return [self._known(written)]
        try:
            matches = re.compile(pattern, re.IGNORECASE).search
        except re.error:
            raise CircuitError(f"{quoted(pattern)} is not a regular expression") from None
        prefix = f"{kind.lower()}."
        return [name for name in self.given if name.startswith(prefix) and matches(name[len(prefix) :])]

    def _edit_all(self, words: list[Parameter]) -> None:
        for element in self._matching(_first(words)):
            self._edit(element, words[1:])

    def _edit(self, element: str, words: Sequence[Parameter]) -> None:
        if not element:
            raise CircuitError("there is no element to continue")
        self._active, kind, given = element, element.partition(".")[0], self.given[element]
        if kind in _PROTECTION and any(
            name in ("state", "action", "normal") and re.search("open|trip", value.lower())
            for name, value in words
        ):
            raise CircuitError(f"not supported: an open {kind}; open its line with the command Open")
        if kind in _LEFT_OUT:
            self._notes.assume(_LEFT_OUT[kind], element)
        elif kind in _INVERTER_CONTROLS:
            instead = "inverters keep their power factor"
            self._notes.unsupported("inverter-controls", "a control of inverters", instead, element)
        elif kind not in commands.NETWORK_CLASSES + commands.DEVICE_CLASSES:
            raise CircuitError(f"not supported: elements of the class {quoted(kind)}")
        else:
            properties = []
            for name, value in self._named(kind, words):
                for pair in self._as_data(kind, name, value, given):
                    properties.append(pair)
                    given.update([pair])
            if properties or element not in self.made:
                self.edits.append(Edit(element, tuple(properties)))
                apply(self.dss, self.edits[-1], self.made)

    def _named(self, kind: str, words: Sequence[Parameter]) -> Iterator[tuple[str, str]]:
        """A value without a name is for the property after the last."""
        names, at = property_names(kind), -1
        for name, value in words:
            if name and not spelt_out(name, names):
                raise CircuitError(f"a {kind} has no property {quoted(name)}")
            at = names.index(spelt_out(name, names) or "") if name else at + 1
            if at >= len(names):
                raise CircuitError(f"{quoted(value)} belongs to no property")
            if value:
                yield names[at], value

    def _as_data(self, kind: str, name: str, value: str, given: dict[str, str]) -> list[tuple[str, str]]:
        """Files are read here, and what only tunes OpenDSS or names something left out is dropped."""
        is_off = name == "debugtrace" and value.lower().startswith(("n", "f"))
        if is_off or name in ("memorymapping", "spectrum", "growth"):
            return []
        if kind in _SERIES and name.endswith("file"):
            is_uneven = kind == "xycurve" or re.fullmatch(r"[0.]+", given.get("interval", "1"))
            names = [*_SERIES[kind][not is_uneven :], *["qmult"] * (name == "pqcsvfile")]
            arrays = script.columns_in(script.find(value, self._folder), name, range(len(names)))
        elif "=" in value:
            names, arrays = [name], [script.inlined(value, self._folder)]
        else:
            return [(name, value)]
        count, stated = len(arrays[0].split()), given.get("npts", "")
        count = min(count, int(stated)) if stated.isdecimal() else count
        return [("npts", str(count))] * (kind in _SERIES) + list(zip(names, arrays, strict=True))

    def _set(self, words: list[Parameter]) -> None:
        for written, value in words:
            name = spelt_out(written, self._options)
            if name is None:
                raise CircuitError(f"unknown: the option {quoted(written or value)}")
            if name in _DANGERS:
                raise CircuitError(f"{name} is refused, since it would {_DANGERS[name]}")
            if not value.lower().startswith(_ONLY_AS.get(name, "")):
                raise CircuitError(f"not supported: {name}={value}")
            self.given[OPTIONS][name] = value
            if name == "datapath":
                self._folder = script.find(value, self._folder)
            elif name in ("object", "element"):
                self._active = self._known(value)
            elif name in commands.NETWORK_OPTIONS + commands.STUDY_OPTIONS:
                edit = Edit(OPTIONS, ((name, script.inlined(value, self._folder)),))
                apply(self.dss, edit, self.made)
                self.edits += [edit] * (name in commands.NETWORK_OPTIONS)

    def _solve(self, words: list[Parameter]) -> None:
        """A snapshot leaves the controls where the day finds them. The script's own studies are not run."""
        self._set(words)
        if not self.given[OPTIONS].get("mode", "snap").lower().startswith("s"):
            self._notes.assume("Solutions other than snapshots are skipped", self._place)
            return
        try:
            run(self.dss, "solve")
        except CircuitError as error:  # such as too many control iterations, after which OpenDSS goes on too
            self._notes.warn(f"The script's own Solve fails; {error}", self._place)

    def _read_coordinates(self, words: list[Parameter]) -> None:
        try:
            rows = script.rows_of(script.find(_first(words), self._folder))
        except CircuitError as error:  # they serve only pictures
            self._notes.warn(f"The buses have no coordinates: {error}", self._place)
            return
        for _, row in rows:
            self._locate(row)

    def _locate(self, row: list[str]) -> None:
        try:
            self.coordinates[row[0].lower()] = float(row[1]), float(row[2])
        except (ValueError, IndexError):
            self._notes.assume("Coordinates that are not a bus and two numbers are left out", self._place)


def _first(words: Sequence[Parameter]) -> str:
    if not words:
        raise CircuitError("the command needs the name of an element or a file")
    return words[0].value
