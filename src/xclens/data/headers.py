"""The lines above a text table: its header, a row of units, keywords and free comments."""

import re
from collections.abc import Callable, Iterator

from xclens.data.names import is_known
from xclens.data.units import is_angle, parse_unit

_LONGEST = 200_000  # characters in a header; and lines above the table that are looked at
_WORD = re.compile(r"""(?:"[^"]*"|'[^']*'|[^\s\[(]+|(?=[\[(]))(?:\s*\[[^\]]*\]|\s*\([^)]*\)|(?<=[\])])[^\s\[(]+)*""")
_PROSE = re.compile(r"=|(and|vs\.?|versus|against|in|of|for|at|with|the|from|to)$", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:col(?:umn)?\.?\s*)?\(?(\d{1,4})[:.)]?\s+(?:[-=:]\s+)?(\S.*)", re.IGNORECASE)
_KEYWORD = re.compile(r"\s*([A-Za-z][\w-]{0,30}(?: unit)?)\s*[=:]\s*([^=:]+?)\s*")
_TREECORR_KEYWORD = re.compile(r"'(\w+)': (?:'([^']*)'|([^,}]+))")


def find_header(
    lines: list[str], width: int, split: Callable[[str], list[str]]
) -> tuple[list[str], list[str | None], list[str]]:
    """The heading and unit of each of ``width`` columns ('' and None if the file gives none), and the other lines.

    The header is the line with one heading a column of which most are known, or failing that the last line.
    """
    lines = [line[:_LONGEST] for line in lines if line.strip(" \t,;|=-_*")][-1000:]
    numbered = {i: match for i, line in enumerate(lines) if (match := _NUMBERED.fullmatch(line.strip()))}
    if [int(match[1]) for match in numbered.values()] in (list(range(width)), list(range(1, width + 1))) and width > 1:
        headings = [(_words(match[2]) or [""])[0].rstrip(",:") for match in numbered.values()]
        return headings, [None] * width, lines
    candidates = [
        (sum(map(is_known, cells[:100])), i, cells)
        for i, line in enumerate(lines)
        for cells in _splittings(line, width, split)
        if not any(_PROSE.match(cell) for cell in cells)
    ]
    known, position, headings = max(candidates, key=lambda candidate: candidate[:2], default=(0, -1, []))
    if not known and (position < 0 or position != len(lines) - 1):
        return [""] * width, [None] * width, lines
    units = _units_row(lines[position + 1], width, split) if position + 1 < len(lines) else None
    if not known:  # it may be a title that happens to have as many words, so it stays among the comments
        return headings, [None] * width, lines
    return headings, units or [None] * width, lines[:position] + lines[position + (2 if units else 1) :]


def _words(line: str) -> list[str]:
    """Headings separated by spaces. Brackets stay with the heading before them, and quotes hold one together."""
    return [word.strip("\"'") for word in _WORD.findall(line) if word]


def _splittings(line: str, width: int, split: Callable[[str], list[str]]) -> Iterator[list[str]]:
    """Each way to cut a line into ``width`` cells. People often separate headings otherwise than numbers."""
    line = re.sub(r"^\s*(columns?|cols|fields|format|units?)\s*[:=]\s*", "", line, flags=re.IGNORECASE)
    by_marks = [re.split(mark, line.strip()) for mark in (r"\t+", r"[,;|]", r"\s{2,}")]
    by_delimiter = split(line)
    for cells in (*by_marks, _words(line.rstrip(" ,;|")), *([by_delimiter] if by_delimiter != line.split() else [])):
        cells = [cell.strip().strip("\"'") for cell in cells]
        if len(cells) >= width and not any(cells[width:]):
            yield cells[:width]


def _units_row(line: str, width: int, split: Callable[[str], list[str]]) -> list[str | None] | None:
    in_brackets = re.findall(r"\[[^\]]*\]", line)
    for cells in (*_splittings(line, width, split), *([in_brackets] if len(in_brackets) == width else [])):
        texts = [re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", cell).strip("- ") for cell in cells]
        if any(texts) and all(is_angle(text) or parse_unit(text) is not None for text in texts):
            return [text or None for text in texts]
    return None


def keywords(lines: list[str]) -> tuple[dict[str, str], list[str]]:
    """The settings in lines made wholly of `key = value` or `key: value`, or of TreeCorr's dict; and the comments."""
    meta: dict[str, str] = {}
    comments = [line.strip(" \t,;")[:2000] for line in lines]
    for line in comments:
        if line.startswith("{"):
            meta |= {key.lower(): text or number for key, text, number in _TREECORR_KEYWORD.findall(line)}
            continue
        pairs = [_KEYWORD.fullmatch(part) for part in re.split(r";|,(?!\d)", line)]
        if all(pairs):
            meta |= {re.sub("[ -]", "_", pair[1].lower()): pair[2].strip("\"'") for pair in pairs if pair}
    return meta, comments
