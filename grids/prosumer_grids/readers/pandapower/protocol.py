"""What is used of a `pandapowerNet`, which has no types of its own."""

from collections.abc import ItemsView, Mapping
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    import pandas as pd


class Net(Protocol):
    """Its entries are both keys and attributes. All but these few are tables."""

    sn_mva: float
    f_hz: float
    user_pf_options: Mapping[str, object]
    gen: "pd.DataFrame"
    poly_cost: "pd.DataFrame"

    def __getattr__(self, table: str) -> "pd.DataFrame": ...

    def get(self, key: str, default: object = None, /) -> object: ...

    def items(self) -> ItemsView[str, object]: ...
