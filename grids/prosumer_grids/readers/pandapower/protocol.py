"""A static type for `pandapowerNet`, which has no type hints of its own."""

from collections.abc import ItemsView, Mapping
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    import pandas as pd


class Net(Protocol):
    """The part of a `pandapowerNet` that this package uses.

    Its entries are both keys and attributes. Any that is not listed here is a table.
    """

    sn_mva: float
    f_hz: float
    user_pf_options: Mapping[str, object]
    gen: "pd.DataFrame"
    poly_cost: "pd.DataFrame"

    def __getattr__(self, table: str) -> "pd.DataFrame": ...

    def get(self, key: str, default: object = None, /) -> object: ...

    def items(self) -> ItemsView[str, object]: ...
