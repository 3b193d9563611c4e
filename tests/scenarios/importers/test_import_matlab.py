import os
import random
import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.case_file_limits import PAST_A_LIMIT
from protocol.errors import InputError
from scenarios.importers.common.notes import Notes
from scenarios.importers.matpower.file import read_case
from scenarios.importers.matpower.matlab import read_matlab
from scenarios.importers.matpower.matlab_functions import FUNCTIONS
from tests.support.importing import dcline, imported, matpower_file

QUICK = ("size", "blank lines", "doubling", "nested loops", "many fields", "packed zeros")


def read(source):
    return read_matlab(Path("case.m"), source)


MEANINGS = [
    ("mpc.a = [1 -2, 3 - 4, 5-6 +7]", [[1, -2, -1, -1, 7]]),
    ("mpc.a = [1 - 2]", [[-1]]),
    ("mpc.a = [50/3 -50/3 12/sqrt(4) (1 +2)]", [[50 / 3, -50 / 3, 6, 3]]),
    ("mpc.a = [1 2 ... more\n 3 % ] 9\n 4 5 6;]", [[1, 2, 3], [4, 5, 6]]),
    ("mpc.a = [1 2\n%{\n3 4\n%}\n5 6]", [[1, 2], [5, 6]]),
    ("mpc.a = 1;\n%{\n%{\n%}\nmpc.a = 2;\n%}\n", [[1]]),
    ("mpc.a = [-2^2 2^-1 2^3^2 1.e1 .5 1d2 -Inf]", [[-4, 0.5, 64, 10, 0.5, 100, -np.inf]]),
    ("mpc.a = 6./[1 2]';", [[6], [3]]),
    ("b = [1 2; 3 4]; mpc.a = b; mpc.a(end, :) = b(1, :) * 10; b(1, 1) = 0;", [[1, 2], [10, 20]]),
    ("mpc.a = [1 2; 3 4]; mpc.a(mpc.a(:, 1) > 2, 2) = 0;", [[1, 2], [3, 0]]),
    ("mpc.a = [1 2; 3 4]; mpc.a(1, :) = [];", [[3, 4]]),
    ("mpc.a = [1 Inf; 3 4]; k = find(isinf(mpc.a(:, 2))); mpc.a(k, 1:2) = 7;", [[7, 7], [3, 4]]),
    ("mpc.a = 1; if 0\n mpc.a(end) = system('x'); if 1, end\n else\n mpc.a = 2;\nend", [[2]]),
    ("mpc.a = 1; if 1 < 2, mpc.a = 3; else mpc.a = 2; end", [[3]]),
    (
        "[~, ~, ~, ~, ~, ~, load] = idx_bus; define_constants; mpc.a = [load ANGMIN RAMP_30]",
        [[3, 12, 19]],
    ),
    ("function s = other()\ns.a = 4; mpc.a = 5;\nreturn;\n", [[4]]),
    ("function [a, b] = old\na = 1; b = 2;\nend", [[1]]),
    ("mpc.a = [1 2]; mpc.a(end+1, :) = mpc.a(1, :) * 2; mpc.a(end, 3) = 5;", [[1, 2, 0], [2, 4, 5]]),
    ("mpc.a = []; mpc.a(end+1, :) = [1 2]; mpc.a = [mpc.a; 3 4];", [[1, 2], [3, 4]]),
    ("mpc = struct(); mpc.a(2, 2) = 7;", [[0, 0], [0, 7]]),
    ("b = [1 2; 3 4]; b(2) = 9; mpc.a = [b(end) b(3) b(end, 1) b(b > 4)];", [[4, 2, 9, 9]]),
    ("mpc.a = [5; 6]; mpc.a(end+1) = 7; mpc.a(1) = [];", [[6], [7]]),
    ("mpc.a = [1 2 3; 4 5 6]; mpc.a(:, [1 3]) = [];", [[2], [5]]),
    ("b = ones(2, 3); mpc.a = [size(b) size(b, 1) length(b) numel(b) isempty([])];", [[2, 3, 2, 3, 6, 1]]),
    ("mpc.a = [repmat([1 2], 2, 1), zeros(2, 1)] + [10; 20];", [[11, 12, 10], [21, 22, 20]]),
    (
        "b = [1 5; 3 2]; mpc.a = [sum(b); max(b); min(b(1, :), 2); sum(b, 2)'];",
        [[4, 7], [3, 5], [1, 2], [6, 5]],
    ),
    ("mpc.a = [round(2.5) round(-2.5) mod(-1, 3) any([0 1]) 1 | 0 && 0];", [[3, -3, 2, 1, 0]]),
    ("mpc.a = [1 0; 2 0; 3 0]; mpc.a(ismember(mpc.a(:, 1), [1 3]), 2) = 1;", [[1, 1], [2, 0], [3, 1]]),
    ("mpc.a = []; for k = 1:2\n for j = [3 4], mpc.a(end+1) = k * j; end\nend", [[3, 4, 6, 8]]),
    ("for k = 1:3, if k == 1, b = 5; elseif k == 2, b = 6; else b = 7; end, mpc.a(k) = b; end", [[5, 6, 7]]),
    ("mpc.a = 1; for k = [], mpc.a = 2; end; mpc = toggle_dcline(mpc, 'on');", [[1]]),
    ("mpc.a = [\n1, 2,\n3 - 1 4\n5 ...\n 6\n1/2 NaN == 1];", [[1, 2], [2, 4], [5, 6], [0.5, 0]]),
    ("mpc.n = {'50% ]'; 'it''s'}; mpc.a = 1;", [[1]]),
]


@pytest.mark.parametrize(("source", "expected"), MEANINGS)
def test_statements_mean_what_they_do_in_matlab(source, expected):
    assert read(source)["a"].tolist() == expected


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "replaces the whole of mpc"),
        ("mpc.a = rand(2);", "'rand' is not a variable or a known function"),
        ("system('touch x');", "never run"),
        ("!touch x", "never run"),
        ("while 1, mpc.a = 2; end", "never run"),
        ("for k = 1:2, break; end", "never run"),
        ("b = mpc.a(3, 1);", "from 1 to 2"),
        ("mpc.a(9) = 1;", "from 1 to 4"),
        ("mpc.a(1, 1, 1) = 1;", "(rows, columns)"),
        ("mpc.a(1, 1) = [];", "whole rows or columns"),
        ("b = size(1, 2, 3);", "size is not understood with 3 arguments"),
        ("b = [1,, 2];", "not understood"),
        ("mpc.a = mpc.a * mpc.a;", "between matrices"),
        ("mpc.a(:, 1) = [1 2 3];", "do not match"),
        ("mpc.a = [1,5 2; 3 4];", "it has 2 values, and the rows above 3"),
        ("mpc.a = [1 2", "ends in the middle"),
        ("mpc.a = 1:1e12;", "range"),
        ("b = 1:1e6; c = b'; d = c(:, b * 0 + 1);", "more than"),
        ("mpc.a = " + "(" * 5000, "nested too deeply"),
        ("return; mpc.a = 2;", "not understood"),
    ],
)
def test_anything_else_is_refused_with_its_row(statement, cause):
    with pytest.raises(InputError) as caught:
        read(f"function mpc = case\nmpc.a = [1 2; 3 4];\n{statement}")
    assert "case.m, row 3" in str(caught.value)
    assert cause in str(caught.value)
    assert "save -v7 mine.mat" in str(caught.value)


def test_labels_follow_their_generators():
    case = read("mpc.f = {'a'; 'b'; 'c'}; mpc.f{end+1} = 'd'; mpc.f(2) = []; mpc.f = [mpc.f; {'it''s'}];")
    assert case["f"] == ["a", "c", "d", "it's"]


def test_a_short_row_is_named():
    with pytest.raises(InputError, match="row 4: cannot read '5;': it has 1 values"):
        read("mpc.a = [\n1 2;\n3 4;\n5;\n6 7;\n];")


WORDS = [
    *"mpc.a b mpc.f = ( ) [ ] { } , ; : ' 'x' 1 0 2.5 1e9 - * / ^ .* ~ == & Inf NaN ... % .".split(),  # noqa: SIM905
    *("end", "if ", "else ", "elseif ", "for k = ", "function ", "struct", " ", "\n", "%{\n", "\0", "é"),
    *(f"{name}(" for name in FUNCTIONS),
]
STATEMENTS = [source for source, _ in MEANINGS]


def test_any_text_is_read_or_refused():
    """Sound statements with a few words put in, taken out or doubled."""
    dice, outcomes = random.Random(15), set()
    for _ in range(int(os.environ.get("TIELINE_FUZZ", 1500))):
        words = re.findall(r"\w+|.", dice.choice(STATEMENTS), re.DOTALL)
        for _ in range(dice.randint(1, 3)):
            at = dice.randrange(len(words) + 1)
            words[at : at + dice.randint(0, 2)] = dice.choices(
                dice.choice([WORDS, words or WORDS]), k=dice.randint(0, 2)
            )
        try:
            case = read("mpc.a = [1 2; 3 4]; mpc.f = {'x'}; b = [];\n" + "".join(words))
            outcomes.add("read")
        except InputError as error:
            case = {"refusal": str(error)}
            outcomes.add("refused")
        assert all(isinstance(value, str | list) or value.ndim == 2 for value in case.values())
    assert outcomes == {"read", "refused"}


def test_any_damage_to_a_case_gives_a_scenario_or_a_named_error(tmp_path):
    dice, path = random.Random(15), matpower_file(tmp_path, dcline=[dcline(10, 35)])
    words, outcomes = re.findall(r"[\w.]+|.", path.read_text(), re.DOTALL), set()
    places = [at for at, word in enumerate(words) if word[0].isdigit()]
    for _ in range(int(os.environ.get("TIELINE_FUZZ", 1500)) // 30):
        damaged = list(words)
        for at in dice.sample(places, dice.randint(1, 3)):
            damaged[at] = dice.choice(
                ["0", "-1", "3", "4", "10", "0.5", "1e-300", "1e300", "Inf", "-Inf", "NaN"]
            )
        path.write_text("".join(damaged))
        try:
            imported("matpower", path, tmp_path)
            outcomes.add("read")
        except InputError as error:
            outcomes.add("refused" if str(path) in str(error) else str(error))
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("name", QUICK)
def test_input_past_a_limit_is_refused_by_that_limit(tmp_path, name):
    write, limit = PAST_A_LIMIT[name]
    with pytest.raises(InputError, match=limit):
        read_case(write(tmp_path), Notes(tmp_path))
