"""Files in many styles are read rightly, or refused with the option that then reads them rightly."""

import warnings

import numpy as np
import pytest

from tearless import InputError, TearlessWarning
from tearless.datafiles import read_table
from tests.datafiles.lab_files import READ, SETTLED

pytestmark = pytest.mark.filterwarnings("ignore::tearless.TearlessWarning")


def saved(tmp_path, text):
    (path := tmp_path / "data.txt").write_text(text, encoding="utf-8")
    return path


def assert_columns(table, expected):
    for name, (unit, values) in expected.items():
        np.testing.assert_allclose(table[name].values, values, rtol=1e-14, err_msg=table.describe())
        assert table[name].unit == unit, table.describe()


@pytest.mark.parametrize("style", READ)
def test_a_file_with_one_reading(tmp_path, style):
    text, expected, *remark = READ[style]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TearlessWarning)
        table = read_table(saved(tmp_path, text))
    assert_columns(table, expected)
    assert tuple(str(warning.message) for warning in caught) == table.remarks
    assert all(piece in " ".join(table.remarks) for piece in remark), table.describe()
    assert all(len(remark) < 500 for remark in table.remarks)


@pytest.mark.parametrize("style", SETTLED)
def test_a_file_with_two_readings(tmp_path, style):
    text, message, options, expected = SETTLED[style]
    with pytest.raises(InputError, match=message) as refusal:
        table = read_table(saved(tmp_path, text))
        [table[name].values for name in expected]
    assert len(str(refusal.value)) < 500
    assert_columns(read_table(saved(tmp_path, text), **options), expected)
