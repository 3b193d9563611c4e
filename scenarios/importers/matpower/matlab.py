"""Reads the variables of a MATPOWER case file without running it.

Case files are MATLAB functions, and many end with arithmetic that converts their units. Parsers that pick
out the matrices miss it, and return loads a thousand times too large. This reader works out assignments,
indexing, arithmetic, the functions of `matlab_functions.py`, `if` and `for`. It refuses everything else.
"""

import re
from pathlib import Path

import numpy as np

from protocol.errors import InputError
from protocol.files.findings import quoted
from protocol.terms import Array
from scenarios.importers.matpower import matlab_values as values
from scenarios.importers.matpower.columns import INDEX_FUNCTIONS
from scenarios.importers.matpower.matlab_expressions import SEPARATORS, Expressions
from scenarios.importers.matpower.matlab_tokens import Token, tokens
from scenarios.importers.matpower.matlab_values import Value

MOST_ROWS = 1_000_000
WAY_OUT = "In MATLAB or Octave, mpc = loadcase('mine'); save -v7 mine.mat mpc makes a .mat file to import"
_OPENERS = ("if", "for", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor")
_BRANCHES = ("else", "elseif")


def read_matlab(path: Path, source: str) -> dict[str, Value]:
    """The fields of the case that the file defines; those of a nested struct have dots in their names."""
    if max(source.count("\n"), source.count(";")) > MOST_ROWS:
        raise InputError(f"{path}: the file has more than the limit of {MOST_ROWS:,} rows")
    reader = _MatlabReader()
    try:
        with np.errstate(all="ignore"):
            return reader.read(source)
    except (ValueError, RecursionError) as error:
        cause = error if isinstance(error, ValueError) else "it is nested too deeply"
        start = source.rfind("\n", 0, reader.last.position) + 1
        row, line = source.count("\n", 0, start) + 1, source[start : start + 200].split("\n")[0]
        shown = quoted(re.sub(r"\s+", " ", line.strip()))
        raise InputError(f"{path}, row {row}: cannot read {shown}: {cause}. {WAY_OUT}") from None


class _MatlabReader(Expressions):
    def __init__(self) -> None:
        super().__init__()
        self._structs: set[str] = set()

    def read(self, source: str) -> dict[str, Value]:
        self._start(tokens(source))
        self._skip_separators()
        outputs = self._header() if self._take("function") else ["mpc"]
        self._statements()
        if self._take("end", "endfunction", "return"):
            while self._take("end", *SEPARATORS):
                pass
        if self.next.kind != "end":
            self._unexpected()
        if len(outputs) > 1:  # format 1 returns each matrix by itself
            return {name: value for name, value in self._variables.items() if name in outputs}
        prefix = f"{outputs[0]}."
        return {name[len(prefix) :]: v for name, v in self._variables.items() if name.startswith(prefix)}

    def _names(self) -> list[str]:
        names = []
        while not self._take("]"):
            names.append("~" if self._take("~") else self._name())
            self._take(",")
        return names

    def _header(self) -> list[str]:
        outputs = self._names() if self._take("[") else [self._name()]
        self._expect("=")
        while self.next.kind != "end" and self.next.text not in (";", "\n"):
            self._advance()
        return outputs or ["mpc"]

    def _statements(self) -> None:
        self._skip_separators()
        while self.next.kind != "end" and self.next.text not in (*_ENDS, *_BRANCHES, "endfunction", "return"):
            self._statement()
            self._budget.end_statement()
            if self.next.kind != "end" and self.next.text not in SEPARATORS:
                self._unexpected()
            self._skip_separators()

    def _statement(self) -> None:
        if self._take("if"):
            self._choose()
        elif self._take("for"):
            self._repeat()
        elif self._take("define_constants"):
            for columns in INDEX_FUNCTIONS.values():
                for name, number in columns.items():
                    self._set(name, values.scalar(number))
        elif self._take("["):
            self._name_columns()
        else:
            self._assign()

    def _set(self, name: str, value: Value) -> None:
        if name in self._structs:
            raise ValueError(f"it replaces the whole of {name}")
        self._budget.step()
        self._structs.update(name[:dot] for dot, letter in enumerate(name[:200]) if letter == ".")
        self._budget.end_statement()
        self._budget.hold(values.size_of(value) - values.size_of(self._variables.get(name, [])))
        self._variables[name] = value

    def _choose(self) -> None:
        is_done = False
        while True:
            holds = not is_done and (self.last.text == "else" or self._condition())
            (self._statements if holds else self._skip_block)()
            is_done |= holds
            if not self._take(*_BRANCHES):
                break
        if not self._take(*_ENDS):
            self._unexpected()

    def _condition(self) -> bool:
        condition = values.numeric(self._expression())
        self._budget.step(condition.size / 200)
        return bool(condition.size and condition.all())

    def _repeat(self) -> None:
        name = self._name()
        self._expect("=")
        columns, body = values.numeric(self._expression()), self._skip_block()
        if self.next.text not in _ENDS:
            self._unexpected()
        body.append(self.next._replace(kind="end", text=""))
        outside = self._tokens, self._ahead, self.next, self._after
        for column in columns.T:
            self._set(name, column[:, None])
            self._start(iter(body))
            self._statements()
            if self.next.kind != "end":
                self._unexpected()
        self._tokens, self._ahead, self.next, self._after = outside
        self._advance()

    def _skip_block(self) -> list[Token]:
        blocks = brackets = 0
        skipped = []
        while self.next.kind != "end":
            text = self.next.text
            if not blocks and not brackets and text in (*_ENDS, *_BRANCHES):
                break
            brackets += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            blocks += 0 if brackets else (text in _OPENERS) - (text in _ENDS)
            skipped.append(self._advance())
        return skipped

    def _name_columns(self) -> None:
        """[PQ, PV, ...] = idx_bus, which gives out numbers by position, whatever the names."""
        names = self._names()
        self._expect("=")
        function = self._name()
        if self._take("("):
            self._expect(")")
        numbers = INDEX_FUNCTIONS.get(function, {}).values()
        if len(names) > len(numbers):
            raise ValueError(f"{len(names)} results of {quoted(function)} are not known")
        for name, number in zip(names, numbers, strict=False):
            self._set(name, values.scalar(number))

    def _assign(self) -> None:
        name = self._name()
        if self._take("="):
            self._assign_whole(name)
        elif self._take("(", "{") and (name in self._variables or self._peek_past_brackets()[-1].text == "="):
            target = self._variables.get(name, np.zeros((0, 0)))
            subscripts = self._subscripts(target, ")" if self.last.text == "(" else "}")
            self._expect("=")
            self._set(name, self._changed(target, subscripts))
        else:
            raise ValueError("this is not an assignment that is understood, and case files are never run")

    def _assign_whole(self, name: str) -> None:
        if name in self._structs and self._take("toggle_dcline"):  # DC lines are scheduled in any case
            for text in ("(", name, ",", "'on'", ")"):
                self._expect(text)
        elif name in self._structs:
            raise ValueError(f"it replaces the whole of {name}")
        elif self._take("struct"):
            if self._take("("):
                self._expect(")")
        else:
            self._set(name, self._expression())

    def _changed(self, target: Value, subscripts: list[Array | None]) -> Value:
        is_removal = self.next.text == "[" and self._after.text == "]"
        new = self._expression()
        self._budget.step(
            10 + np.size(target) / 1000 if isinstance(target, np.ndarray) else 10 + len(target) / 10
        )
        if isinstance(target, list) or (not len(target) and not isinstance(new, np.ndarray)):
            return _changed_labels(
                target if isinstance(target, list) else [], subscripts[0], None if is_removal else new
            )
        matrix = values.numeric(target)
        changed = values.delete(matrix, subscripts) if is_removal else values.assign(matrix, subscripts, new)
        self._budget.step(changed.size / 300 + values.size_of(new) / 100)
        return changed


def _changed_labels(labels: list[str], subscript: Array | None, new: Value | None) -> list[str]:
    """Works on the labels' numbers, so that a list follows the rules of a matrix."""
    numbers = np.arange(1.0, len(labels) + 1)[:, None]
    added = [new] if isinstance(new, str) else new if isinstance(new, list) else [""]
    if new is None:
        numbers = values.delete(numbers, [subscript, None])
    else:
        more = np.arange(1.0, len(added) + 1)[:, None] + len(labels)
        numbers = values.assign(numbers, [subscript, values.scalar(1)], more)
    if numbers.size > MOST_ROWS:
        raise ValueError(f"a list has more than the limit of {MOST_ROWS:,} rows")
    known = ["", *labels, *added]
    return [known[number] for number in numbers.ravel().astype(int).tolist()]
