"""Every worked case gives its reference answers."""

import pytest

from tests.reference.cases import REFERENCE, computed_answers


@pytest.mark.parametrize("name", REFERENCE)
def test_case(name):
    expected = {key: pytest.approx(known["value"], rel=known["rtol"], abs=0) for key, known in REFERENCE[name].items()}
    assert computed_answers(name) == expected
