from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias, final, overload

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
__version__: str

class _ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...

_Rows: TypeAlias = _ArrowStream | Iterable[Sequence[object] | Mapping[str, object]]
_Row: TypeAlias = tuple[Any, ...]
_Columns: TypeAlias = Mapping[str, Sequence[str]]
_Dialect: TypeAlias = Literal["sqlite", "postgres"]
_Changes: TypeAlias = dict[str, list[tuple[Literal["+", "-"], _Row]]]

class Error(Exception): ...

class QueryError(Error):
    line: int | None
    column: int | None

class DataError(Error):
    table: str | None
    row: int | None

class LimitError(Error): ...

@final
class Database:
    def __new__(
        cls,
        text: str,
        tables: Mapping[str, _Rows] | None = None,
        *,
        static: Sequence[str] | None = None,
        append_only: Sequence[str] | None = None,
        keys: _Columns | None = None,
        dialect: _Dialect = "sqlite",
        time_zone: str = "UTC",
        indexes: _Columns | None = None,
        memory_limit: int | None = None,
        workers: int | None = None,
    ) -> Database: ...
    def insert(self, table: str, rows: _Rows) -> None: ...
    def delete(self, table: str, rows: _Rows) -> None: ...
    @overload
    def apply(
        self,
        *,
        delete: Mapping[str, _Rows] | None = None,
        insert: Mapping[str, _Rows] | None = None,
        changes: Literal[False] | None = None,
    ) -> None: ...
    @overload
    def apply(
        self,
        *,
        delete: Mapping[str, _Rows] | None = None,
        insert: Mapping[str, _Rows] | None = None,
        changes: Literal[True],
    ) -> _Changes: ...
    @overload
    def apply(
        self,
        *,
        delete: Mapping[str, _Rows] | None = None,
        insert: Mapping[str, _Rows] | None = None,
        changes: Literal["arrow"],
    ) -> dict[str, Changes]: ...
    def replace(self, table: str, rows: _Rows) -> None: ...
    def __getitem__(self, name: str, /) -> View: ...
    def __iter__(self) -> Iterator[str]: ...

@final
class View:
    @property
    def name(self) -> str: ...
    @property
    def columns(self) -> list[str]: ...
    def where(self, /, **values: object) -> View: ...
    def __iter__(self) -> Iterator[_Row]: ...
    def __len__(self) -> int: ...
    def __bool__(self) -> bool: ...
    def __contains__(self, row: object, /) -> bool: ...
    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...

@final
class Changes:
    def __len__(self) -> int: ...
    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...

@final
class Classification:
    def as_dict(self) -> dict[str, Any]: ...
    def _repr_svg_(self) -> str | None: ...

@final
class Explanation:
    def as_dict(self) -> dict[str, Any]: ...
    def _repr_svg_(self) -> str | None: ...

def classify(
    text: str,
    tables: Mapping[str, _Rows] | None = None,
    *,
    static: Sequence[str] | None = None,
    append_only: Sequence[str] | None = None,
    keys: _Columns | None = None,
    dialect: _Dialect = "sqlite",
    view: str | None = None,
) -> Classification: ...
def explain(
    text: str,
    tables: Mapping[str, _Rows] | None = None,
    *,
    static: Sequence[str] | None = None,
    append_only: Sequence[str] | None = None,
    keys: _Columns | None = None,
    dialect: _Dialect = "sqlite",
    view: str | None = None,
) -> Explanation: ...
def hardness(
    text: str, *, static: Sequence[str] | None = None, size: int = 256, seed: int = 0
) -> list[dict[str, Any]]: ...
