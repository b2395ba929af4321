"""Units in headers whose letter case has been lost, as in ``RATE (MOL/L/S)``."""

import re
from itertools import islice, product

from tearless.errors import InputError
from tearless.quantities import dimension, read_unit

_SYMBOLS = (
    "s ms sec min h hr d day mol mmol µmol umol kmol lbmol M mM m mm cm dm µm um ft in L mL dL µL uL cc gal g mg kg t "
    "lb K degC degF degR °C °F °R Pa mPa hPa kPa MPa bar mbar atm psi torr mmHg J kJ MJ cal kcal Btu W mW kW MW ppm"
)
_BY_FOLDED: dict[str, list[str]] = {}
for _symbol in _SYMBOLS.split():
    _BY_FOLDED.setdefault(_symbol.casefold(), []).append(_symbol)


def respelled(unit: str, *wanted: str) -> str:
    """The unit as written if it has the dimension of one of ``wanted``, or else in the one letter case that has."""
    if _scale(unit, wanted):
        return unit
    choices = [_BY_FOLDED.get(part.casefold(), [part]) for part in re.split(r"(°?[^\W\d]+)", unit)]
    spellings = ["".join(parts) for parts in islice(product(*choices), 64)]
    meanings = {scale: spelling for spelling in spellings if (scale := _scale(spelling, wanted))}
    if len(meanings) > 1:
        raise InputError(f"the unit {unit!r} could be {' or '.join(meanings.values())}. Correct its letter case.")
    return next(iter(meanings.values()), unit)


def _scale(unit: str, wanted: tuple[str, ...]) -> tuple[float, float] | None:
    try:
        factor, offset, exponents = read_unit(unit)
    except InputError:
        return None
    return (factor, offset) if exponents in map(dimension, wanted) else None
