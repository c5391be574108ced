"""AUX text to the follower's part of a program, in the index, name and both section dialects."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from greymilp.errors import FormatError, suggestion
from greymilp.formats.exchange.mps_reader import parse_number, parse_sense
from greymilp.formats.exchange.program import FollowerPart, Objective, Program

# The keywords that take one value, under the name that the index dialect has for them.
_KEYWORDS = {
    **{keyword: keyword for keyword in ("N", "M", "LC", "LR", "LO", "OS", "@OBJSENSE")},
    "@NUMVARS": "N",
    "@NUMCONSTRS": "M",
    "@NUMCONSTR": "M",
}
_ROWS_BEGIN = ("@CONSTRSBEGIN", "@CONSTRBEGIN", "@CONSTSBEGIN")
_ENDS = ("@VARSEND", "@CONSTRSEND", "@CONSTREND", "@CONSTSEND")
_LABELS = ("@NAME", "@MPS", "@LP")
_INTERDICTION = ("IC", "IB")


class _Word(NamedTuple):
    text: str
    line: int

    def refuse(self, problem: str) -> NoReturn:
        raise FormatError(f"In line {self.line}: {problem}")


def parse_aux(text: str, program: Program) -> FollowerPart:
    found, has_sections = _scan(text)
    for count, members, what in (("N", "LC", "variables"), ("M", "LR", "constraints")):
        _check_count(found[count], len(found[members]), what)
    if len(found["LO"]) != len(found["LC"]):
        raise FormatError(
            f"The follower has {len(found['LC'])} variables but {len(found['LO'])} costs (LO). "
            "The file may be cut off. Give each variable one cost."
        )
    column_names = [column.name for column in program.columns]
    row_names = [row.name for row in program.rows]
    by_name = has_sections or not all(_is_index(word.text) for word in found["LC"] + found["LR"])
    columns = _positions(found["LC"], column_names, by_name, "column")
    rows = _positions(found["LR"], row_names, by_name, "row")
    costs = dict(zip(columns, map(_number, found["LO"]), strict=True))
    return FollowerPart(columns, rows, Objective(costs, maximize=_maximizes(found, has_sections)))


def _scan(text: str) -> tuple[dict[str, list[_Word]], bool]:
    """Return the values of each keyword, and whether sections (which hold names) gave any."""
    words = deque(
        _Word(word, number)
        for number, line in enumerate(text.split("\n"), 1)
        for word in line.split()
    )
    found: dict[str, list[_Word]] = {keyword: [] for keyword in _KEYWORDS.values()}
    has_sections = False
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
        elif keyword in _INTERDICTION:
            word.refuse(
                f"{word.text} belongs to the interdiction dialect, which is not read. Write the "
                "leader's variables and rows into the MPS file, and leave out IC and IB."
            )
        elif keyword not in _ENDS:
            known = [*_KEYWORDS, "@VARSBEGIN", *_ROWS_BEGIN, *_ENDS, *_LABELS]
            advice = suggestion(keyword, known) or " Check that this is an AUX file."
            word.refuse(f"{word.text[:40]!r} is not a keyword.{advice}")
    return found, has_sections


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
