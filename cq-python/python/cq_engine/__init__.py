"""Keeps SQL views up to date while their tables change, and tells beforehand what each update will cost.

>>> db = Database("SELECT store, SUM(amount) FROM sales GROUP BY store", tables={"sales": [{"store": 1, "amount": 20}]})
>>> db.insert("sales", [(1, 5)])
>>> list(db["Q"])
[(1, 25)]
"""

from ._native import (
    Changes,
    Classification,
    Database,
    DataError,
    Error,
    Explanation,
    LimitError,
    QueryError,
    View,
    __version__,
    classify,
    explain,
    hardness,
)

__all__ = [
    "Changes",
    "Classification",
    "DataError",
    "Database",
    "Error",
    "Explanation",
    "LimitError",
    "QueryError",
    "View",
    "__version__",
    "classify",
    "explain",
    "hardness",
]
