"""DataFrames that know their units."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from tearless.errors import InputError
from tearless.quantities import as_pint, dimension, pint_unit
from tearless.wording import suggestion


class Table(pd.DataFrame):
    """A DataFrame of plain numbers, with each column's unit in ``attrs["units"]``. It prints with its units."""

    @property
    def _constructor(self) -> type[Table]:
        return Table

    @classmethod
    def of(cls, columns: Mapping[str, tuple[Any, str | None]], index: Any = None) -> Table:
        """From (values, unit) by name. The unit of a column of text is None."""
        table = cls({name: values for name, (values, _) in columns.items()}, index=index)
        table.attrs["units"] = {name: unit for name, (_, unit) in columns.items() if unit is not None}
        return table

    @property
    def units(self) -> dict[str, str]:
        return {name: unit for name, unit in self.attrs.get("units", {}).items() if name in self.columns}

    def quantity(self, name: str) -> Any:
        """A column as a Pint quantity."""
        if name not in self.units:
            raise InputError(f"The table has no column of quantities named {name!r}. {suggestion(name, self.units)}")
        return as_pint(self[name].to_numpy(), self.units[name])

    def in_units(self, *units: str) -> Table:
        """A copy in which every column that has the dimension of one of ``units`` is in that unit."""
        wanted, table = {dimension(unit): unit for unit in units}, self.copy()
        table.attrs["units"] = self.units
        for name, unit in self.units.items():
            if (other := wanted.get(dimension(unit))) is not None:
                table[name] = self.quantity(name).m_as(pint_unit(other))
                table.attrs["units"][name] = other
        return table

    def labelled(self) -> pd.DataFrame:
        """A plain DataFrame with the units in its headers, as in ``volume (m^3)``."""
        return pd.DataFrame(self).rename(
            columns={name: f"{name} ({unit})" for name, unit in self.units.items() if unit}
        )

    def __repr__(self) -> str:
        return repr(self.labelled())

    def _repr_html_(self) -> Any:
        return self.labelled()._repr_html_()
