"""Components that only IDAES's ``to_json`` and ``from_json`` see.

Those pick components by class, where every other tool picks them by ``ctype``. So a ``Var`` of another ``ctype`` is
stored whenever variables are, and nothing else meets it.
"""

from __future__ import annotations

from typing import Any

from pyomo.core.base.var import ScalarVar


class Stored(ScalarVar):
    def __init__(self) -> None:
        super().__init__(ctype=Stored)

    @property
    def active(self) -> bool:
        return False


class FormerName(Stored):
    """Passes on a value that the first release stored under another name. It stores none itself."""

    def __init__(self, variable: Any) -> None:
        super().__init__()
        self._variable = variable

    @property
    def value(self) -> None:
        return None

    @value.setter
    def value(self, number: float | None) -> None:
        if number is not None:
            self._variable.set_value(number, skip_validation=True)
