"""What a block holds, and a check of whether that has changed which is quick enough to precede every solve."""

from __future__ import annotations

from collections.abc import Container
from typing import Any

from pyomo.environ import Block, Constraint

from tearless.model.axis import Axis


class Contents:
    """A block's active constraints and its axes, without looking inside the axes or the blocks of ``skipped`` ids.

    It reads Pyomo's own attributes, since walking the block again costs as much as a small warm solve.
    """

    def __init__(self, block: Any, skipped: Container[int] = ()) -> None:
        self.constraints: list[Any] = []
        self.axes: list[Axis] = []
        self._containers: list[Any] = []
        self._members: list[Any] = []
        self._walk(block, skipped)
        self._relations = [constraint.expr for constraint in self.constraints]
        self._seen = self._look()

    def _walk(self, block: Any, skipped: Container[int]) -> None:
        self._containers += block._decl, block._decl_order
        for component in block.component_objects((Constraint, Block), active=None, descend_into=False):
            self._containers.append(component._data)
            for member in component.values():
                self._members.append(member)
                if (
                    not member.active
                    or id(member) in skipped
                    or member is getattr(block, "__dict__", {}).get("integral_form")
                ):
                    continue
                if component.ctype is Constraint:
                    self.constraints.append(member)
                elif isinstance(member, Axis):
                    self.axes.append(member)
                else:
                    self._walk(member, skipped)

    def _look(self) -> tuple[list[int], list[bool]]:
        return list(map(len, self._containers)), [x._active and x._component is not None for x in self._members]

    @property
    def have_changed(self) -> bool:
        return self._look() != self._seen or any(
            constraint._expr is not relation
            for constraint, relation in zip(self.constraints, self._relations, strict=True)
        )
