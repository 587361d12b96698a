import pytest

from irslib import InputError
from irslib.study import as_flag, as_list, as_value


@pytest.mark.parametrize("given", [[1e-3, -2], (1e-3, -2), ["1e-3", -2], "[1e-3, -2]", "1e-3,-2", "(0.001, -2)"])
def test_lists(given):
    assert as_list(given) == [1e-3, -2]


def test_single_values_nested_lists_and_mappings():
    assert as_list(5) == as_list("5") == [5]
    assert as_list("[[6, 30], [8, 45]]") == [[6, 30], [8, 45]]
    assert as_value("1e-3") == 1e-3
    assert as_value("{carrier_hz: 28e9, preselection: info}") == {"carrier_hz": 28e9, "preselection": "info"}


def test_flags():
    assert [as_flag(one) for one in (True, "true", "True", "yes", 1)] == [True] * 5
    assert [as_flag(one) for one in (False, "false", "False", "no", "0")] == [False] * 5


@pytest.mark.parametrize(("read", "given"), [(as_flag, "maybe"), (as_list, "[1, 2"), (as_list, "[]")])
def test_nonsense_is_refused(read, given):
    with pytest.raises(InputError):
        read(given)


def test_numbers_are_never_octal_or_sexagesimal():
    assert as_list("010, 08, -007, 1_000") == [10, 8, -7, 1000] and as_value("{n_tiles: 012}") == {"n_tiles": 12}
    for text in ("1:10", "[0:5:20]", "{sinr_db: 1:10.5}"):
        with pytest.raises(InputError, match="the values listed"):
            as_list(text)
