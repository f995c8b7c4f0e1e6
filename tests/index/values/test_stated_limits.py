import numpy as np
import pytest

from joinable_index import limits
from joinable_index.errors import InvalidInput, LimitExceeded


def test_a_name_may_be_as_long_as_the_limit_and_no_longer():
    longest = "é" * limits.NAME_CHARS
    assert limits.checked_name(longest) == longest
    with pytest.raises(LimitExceeded, match="2,048"):
        limits.checked_name(longest + "x")


@pytest.mark.parametrize(
    ("given", "cause"),
    [("", "not empty"), (7, "must be text"), ("a\0", "NUL"), ("\udc80", "Unicode")],
)
def test_an_unfit_name_is_refused_in_printable_words(given, cause):
    with pytest.raises(InvalidInput, match=cause) as refusal:
        limits.checked_name(given)
    assert str(refusal.value).isprintable()


def test_numpy_numbers_and_the_ends_of_a_range_are_accepted():
    assert [limits.checked_integer(np.int64(end), "limit", 1, 9) for end in (1, 9)] == [1, 9]
    assert [limits.checked_number(np.float32(end), "threshold", 0, 1) for end in (0, 1)] == [0, 1]


@pytest.mark.parametrize("given", [0, 10, 1.0, True, "3", None, pytest.param(10**5000, id="huge")])
def test_an_unfit_whole_number_is_refused_by_name(given):
    with pytest.raises(InvalidInput, match="limit must be"):
        limits.checked_integer(given, "limit", 1, 9)


@pytest.mark.parametrize(
    "given", [-0.1, 1.1, float("nan"), True, "0.5", None, pytest.param(10**5000, id="huge")]
)
def test_an_unfit_number_is_refused_by_name(given):
    with pytest.raises(InvalidInput, match="threshold must be"):
        limits.checked_number(given, "threshold", 0, 1)
