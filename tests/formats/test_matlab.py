import pytest

from tests.formats.helpers import refusal
from tieline.formats.matlab import evaluate


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a = [1 -2, 3 - 1 4-1 +5];", [[1, -2, 2, 3, 5]]),
        ("a = [1 2\n3 4; 5, 6;\n\n];", [[1, 2], [3, 4], [5, 6]]),
        ("a = [1 ... the rest follows\n 2 % a remark; ]\n]", [[1, 2]]),
        ("a = [12/sqrt(4) (1+2)*2 -2^2 2^-1 1d2 .5 3.]", [[6, 6, -4, 0.5, 100, 0.5, 3]]),
        ("a = [1 2; 3 4]'", [[1, 3], [2, 4]]),
        ("a = [1 2; 3 4]; a(:, 2) = a(:, 1) .* [10; 100];", [[1, 10], [3, 300]]),
        ("a = [1 2; 3 4; 5 6]; a(2:end, :) = 0;", [[1, 2], [0, 0], [0, 0]]),
        ("a = [1 2 3]; b = a; a(2) = 9; a = [a; b];", [[1, 9, 3], [1, 2, 3]]),
        ("a = 1./[2 4].^2", [[0.25, 0.0625]]),
        ("a = 1;\n%{\na = 2;\n%}\nnames = {'50% load'; 'it''s'};", [[1]]),
        ("clear all; clc\na = 1;\nreturn\na = 2;", [[1]]),
    ],
)
def test_a_table_is_what_matlab_makes_of_it(text, expected):
    assert evaluate(text, {}).tables["a"].tolist() == expected


@pytest.mark.parametrize(
    ("statement", "complaint"),
    [
        ("system('date')", "cannot follow"),
        ("a = scale_load(2, a);", "'scale_load' is not defined"),
        ("if a(1) > 0, a = 2; end", "cannot follow"),
        ("for k = 1:2\nend", "cannot follow"),
        ("a(1, a(1, :) > 1) = 0;", "cannot follow"),
        ("a(3, 1) = 0;", "outside 1 to 2"),
        ("a(:, 1) = [];", "do not fit"),
        ("a = a * a;", "did you mean '.*'"),
        ("a = [1 2; 3]", "has 1 columns, and the first has 2"),
        ("a = [1 2", "no closing bracket"),
        ("a = [1.2.3]", "cannot follow"),
        ("a = [2i]", "cannot follow"),
        pytest.param("a = " + "(" * 500, "nested more than", id="deep"),
        ("a = 1:1e12;", "numbers, the limit for its size"),
        ("a = (1:1e5)' + (1:1e5);", "numbers, the limit for its size"),
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(statement, complaint):
    message = refusal(evaluate, f"a = [1 2\n3 4];\n{statement}", {})

    assert message.startswith("line 3: ")
    assert complaint in message
