"""Money as it is typed."""

import numpy as np
import pandas as pd
import pytest
from helpers import raises_kind, warns_kind
from numpy.testing import assert_array_equal

from nhpp_models import DataError
from nhpp_models._util.currency import as_money


@pytest.mark.parametrize(
    ("cells", "amounts"),
    [
        (["$1,250.50", " $80.00 ", None, "", 7], [1250.5, 80, np.nan, np.nan, 7]),
        (["$1,250", "$80", "12"], [1250, 80, 12]),
        (["($35.00)", "-$2", "$-3", "$ -", "(4.50)"], [-35, -2, -3, 0, -4.5]),
        (["1.250,50 €", "1.250 €", "€ 80,-"], [1250.5, 1250, 80]),
        (["kr 1\u00a0250,50", "kr 3,5"], [1250.5, 3.5]),
        (["CHF 1'250.50"], [1250.5]),
        (["₹12,50,000"], [1250000]),
        (["$1.250", "$0.5"], [1.25, 0.5]),
    ],
)
def test_amounts_are_read(cells, amounts):
    assert_array_equal(as_money(pd.Series(cells), "cost"), amounts)


def test_nothing_is_guessed_in_silence():
    with warns_kind("assumed_decimal_mark"):
        assert as_money(pd.Series(["1.250 €", "80 €"]), "cost").tolist() == [1250, 80]
    with raises_kind("mixed_currencies"):
        as_money(pd.Series(["$5", "€5"]), "cost")
    for odd in ("ask Bob", "$1,2,3", "$7,5"):
        with raises_kind("unreadable_money") as caught:
            as_money(pd.Series(["$5.25", "$1,000.10", odd], [7, 8, 9]), "cost")
        assert "rows 9" in str(caught.value)
    with pytest.raises(DataError, match="pd.to_timedelta"):
        as_money(pd.Series(["0 days 00:20:00.000000000"]), "downtime")
