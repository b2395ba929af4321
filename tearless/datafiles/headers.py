"""Split a header into a name and the text of its unit."""

import re

_OPENING = {")": "(", "]": "["}
# The per cent sign and degrees are the only units that are plain to see after a bare space.
_SEPARATED = re.compile(r"(.+?)(?: / ?|/ |, | (?=%$|°\w$))(.+)")


def split_header(header: str) -> tuple[str, str | None]:
    """Read `time (min)`, `T [degC]`, `rate / mol/L/s` or `p, bar`.

    Square brackets that touch the name are an index, as in the path `reactor.conversion[A]`.
    """
    separated = _SEPARATED.fullmatch(header)
    if separated and _balanced(separated[1]):
        bracketed = _final_group(header)
        # In "A / B (mol/L)" the unit is in the brackets, and in "k / L/(mol s)" they are part of the unit.
        if bracketed is None or not header[:bracketed].endswith(" ") or header[:bracketed].rstrip()[-1] in "/,*·":
            unit = separated[2]
            return separated[1], _unit(unit[1:-1] if _final_group(unit) == 0 else unit)
    start = _final_group(header)
    if not start or (header[start] == "[" and header[start - 1] != " "):
        return header, None
    return header[:start].rstrip(" /"), _unit(header[start + 1 : -1])


def unit_in_cell(text: str) -> str | None:
    """The unit in a row of units under the names, with or without brackets."""
    return _unit(text[1:-1] if _final_group(text) == 0 else text)


def _unit(text: str) -> str | None:
    return None if text.strip() in ("", "-", "–", "—") else text.strip()


def _balanced(text: str) -> bool:
    return text.count("(") == text.count(")") and text.count("[") == text.count("]")


def _final_group(text: str) -> int | None:
    """Where the bracket opens that closes at the end of the text."""
    if not text or text[-1] not in _OPENING:
        return None
    depth = 0
    for index in range(len(text) - 1, -1, -1):
        depth += (text[index] == text[-1]) - (text[index] == _OPENING[text[-1]])
        if depth == 0:
            return index
    return None
