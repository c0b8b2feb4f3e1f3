import json

import numpy as np

from farm.inputs.stock import Stock


def test_a_stock_of_years_alone_is_stored_with_nulls():
    stock = Stock.of_years(range(1994, 1997))
    saved = json.loads(json.dumps(stock.to_json(), allow_nan=False))
    assert saved == {"first_year": 1994, "catch": [None] * 3, "index": {}, "index_se": None}
    again = Stock.from_json(saved)
    assert (again.years, again.has_catch, again.index.shape) == (range(1994, 1997), False, (3, 0))
    assert again.digest == stock.digest != Stock.of_years(range(1995, 1998)).digest


def test_a_catch_of_zeros_is_still_a_catch():
    assert Stock(2000, np.zeros(2), (), np.empty((2, 0))).has_catch
