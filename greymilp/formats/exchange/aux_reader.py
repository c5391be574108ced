"""AUX text to the follower's part of a program, in each of MibS's dialects."""

import re
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from greymilp.errors import FormatError, suggestion
from greymilp.formats.exchange.interdiction import add_interdiction
from greymilp.formats.exchange.mps_reader import parse_number, parse_sense
from greymilp.formats.exchange.program import FollowerPart, Objective, Program

# The keywords that take one value, under the name that the index dialect has for them.
_KEYWORDS = {
    **{keyword: keyword for keyword in ("N", "M", "LC", "LR", "LO", "OS", "IC", "IB", "@OBJSENSE")},
    "@NUMVARS": "N",
    "@NUMCONSTRS": "M",
    "@NUMCONSTR": "M",
}
_ROWS_BEGIN = ("@CONSTRSBEGIN", "@CONSTRBEGIN", "@CONSTSBEGIN")
_ENDS = ("@VARSEND", "@CONSTRSEND", "@CONSTREND", "@CONSTSEND")
_LABELS = ("@NAME", "@MPS", "@LP")
_KNOWN = (*_KEYWORDS, "@VARSBEGIN", *_ROWS_BEGIN, *_ENDS, *_LABELS)
_LIKE_A_KEYWORD = re.compile(r"@?[A-Za-z]\w*")


class _Word(NamedTuple):
    text: str
    line: int
    opens_line: bool

    def refuse(self, problem: str) -> NoReturn:
        raise FormatError(f"In line {self.line}: {problem}")


def parse_aux(text: str, program: Program) -> FollowerPart:
    """Return the follower's part. The interdiction dialect also adds the leader to `program`."""
    found, has_sections, unknown = _scan(text)
    try:
        part = _follower_part(found, has_sections, program)
    except FormatError as error:
        for keyword, *_ in unknown:  # the likely cause
            _refuse_unknown(keyword, f" Without it: {error}")
        raise
    for keyword, *values in unknown:
        maximizes = any(re.fullmatch(r"(?i)max\w*|-1\.?0*", value.text) for value in values)
        if maximizes and not found["OS"] + found["@OBJSENSE"]:
            _refuse_unknown(keyword, " If it is the follower's sense, write @OBJSENSE MAX.")
        message = f"{keyword.text[:40]!r} is not a keyword, and is skipped with its value."
        part.doubts.add(keyword.line, message, "Remove it, or check its spelling.")
    return part


def _refuse_unknown(word: _Word, advice: str) -> NoReturn:
    word.refuse(f"{word.text[:40]!r} is not a keyword.{suggestion(word.text, _KNOWN) or advice}")


def _follower_part(
    found: dict[str, list[_Word]], has_sections: bool, program: Program
) -> FollowerPart:
    for count, members, what in (("N", "LC", "variables"), ("M", "LR", "constraints")):
        _check_count(found[count], len(found[members]), what)
    if len(found["LO"]) != len(found["LC"]):
        raise FormatError(
            f"The follower has {len(found['LC'])} variables but {len(found['LO'])} costs (LO). "
            "The file may be cut off. Give each variable one cost."
        )
    links = _interdict(found, program) if found["IC"] or found["IB"] else None
    column_names = [column.name for column in program.columns]
    row_names = [row.name for row in program.rows]
    by_name = has_sections or not all(_is_index(word.text) for word in found["LC"] + found["LR"])
    columns = _positions(found["LC"], column_names, by_name, "column")
    rows = _positions(found["LR"], row_names, by_name, "row")
    if links is not None:
        rows = list(dict.fromkeys([*rows, *links])) if by_name else rows
        _check_interdiction(columns, rows, links)
    costs = dict(zip(columns, map(_number, found["LO"]), strict=True))
    return FollowerPart(columns, rows, Objective(costs, maximize=_maximizes(found, has_sections)))


def _interdict(found: dict[str, list[_Word]], program: Program) -> range:
    if len(found["IB"]) != 1 or len(found["IC"]) != len(program.columns):
        (found["IC"] + found["IB"])[0].refuse(
            f"An interdiction model needs one IB, and an IC for each of its {len(program.columns)} "
            f"columns, but has {len(found['IB'])} and {len(found['IC'])}. The file may be cut off."
        )
    return add_interdiction(program, list(map(_number, found["IC"])), _number(found["IB"][0]))


def _check_interdiction(columns: list[int], rows: list[int], links: range) -> None:
    count = len(links)
    if min(columns, default=0) < count or 0 in rows or not set(links) <= set(rows):
        raise FormatError(
            f"With IC and IB, the leader's {count} columns and its budget row come first. So list "
            f"the follower's columns as LC {count} to {2 * count - 1}, and its rows as LR 1 to "
            f"{links.stop - 1}, of which the last {count} block the columns."
        )


def _scan(text: str) -> tuple[dict[str, list[_Word]], bool, list[list[_Word]]]:
    """Return the values of each keyword, whether sections (which hold names) gave any, and each
    unknown keyword with its values.
    """
    words = deque(
        _Word(word, number, place == 0)
        for number, line in enumerate(text.split("\n"), 1)
        for place, word in enumerate(line.split())
    )
    found: dict[str, list[_Word]] = {keyword: [] for keyword in _KEYWORDS.values()}
    has_sections, unknown = False, []
    while words:
        word = words.popleft()
        keyword = word.text.upper()
        if keyword in _KEYWORDS:
            if not words:
                word.refuse(f"{word.text} has no value. The file may be cut off.")
            found[_KEYWORDS[keyword]].append(words.popleft())
        elif keyword == "@VARSBEGIN":
            entries, has_sections = _until_next_section(words), True
            found["LC"] += entries[0::2]
            found["LO"] += entries[1::2]
        elif keyword in _ROWS_BEGIN:
            found["LR"] += _until_next_section(words)
            has_sections = True
        elif keyword in _LABELS:
            label_line = words[0].line if words else 0  # a label may hold spaces
            while words and words[0].line == label_line and words[0].text[0] != "@":
                words.popleft()
        elif keyword not in _ENDS:
            if keyword[0] != "@" and not (word.opens_line and _LIKE_A_KEYWORD.fullmatch(keyword)):
                _refuse_unknown(word, " Give each keyword one value, in an AUX file.")
            unknown.append([word])
            while words and words[0].text[0] != "@" and words[0].text.upper() not in _KEYWORDS:
                unknown[-1].append(words.popleft())
    return found, has_sections, unknown


def _until_next_section(words: deque[_Word]) -> list[_Word]:
    taken = []
    while words and not words[0].text.startswith("@"):
        taken.append(words.popleft())
    return taken


def _is_index(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 20


def _check_count(stated: list[_Word], listed: int, what: str) -> None:
    if len(stated) != 1:
        keyword = "N or @NUMVARS" if what == "variables" else "M or @NUMCONSTRS"
        raise FormatError(f"State the number of the follower's {what} once, after {keyword}.")
    word = stated[0]
    if not _is_index(word.text) or int(word.text) != listed:
        word.refuse(
            f"The follower is said to have {word.text[:40]!r} {what}, but {listed} are listed. "
            "The file may be cut off. Make the two agree."
        )


def _positions(words: list[_Word], names: Sequence[str], by_name: bool, what: str) -> list[int]:
    named = {name: position for position, name in enumerate(names)}
    if not by_name and words and all(word.text in named for word in words):
        for word in words:
            if named[word.text] != int(word.text):
                word.refuse(
                    f"{word.text} can be the name or the number of a {what}. List the names "
                    "under @VARSBEGIN and @CONSTRSBEGIN instead."
                )
    positions: dict[int, None] = {}
    for word in words:
        if by_name and word.text not in named:
            advice = suggestion(word.text, names) or " Check that the two files belong together."
            word.refuse(f"The model has no {what} {word.text[:80]!r}.{advice}")
        position = named[word.text] if by_name else int(word.text)
        if position >= len(names):
            word.refuse(
                f"The model has no {what} {position}. Its {len(names)} {what}s count from 0, "
                "and the objective is not counted."
            )
        if position in positions:
            word.refuse(f"The {what} {names[position]!r} is listed twice. Remove one.")
        positions[position] = None
    return list(positions)


def _number(word: _Word) -> float:
    try:
        return parse_number(word.text)
    except FormatError as error:
        word.refuse(str(error))


def _maximizes(found: dict[str, list[_Word]], has_sections: bool) -> bool:
    for extra in (found["OS"] + found["@OBJSENSE"])[1:]:
        extra.refuse("The follower's sense is stated twice. Remove one.")
    for word in found["OS"]:
        if abs(_number(word)) != 1:
            word.refuse(f"OS is {word.text[:40]}. Write 1 to minimise or -1 to maximise.")
        return _number(word) < 0
    if not found["@OBJSENSE"] and not has_sections:  # OS comes last in the index dialect
        raise FormatError(
            "OS is missing, so the file may be cut off. Add OS 1 (min) or OS -1 (max)."
        )
    return any(parse_sense(word.text) for word in found["@OBJSENSE"])
