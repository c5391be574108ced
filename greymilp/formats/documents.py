"""TOML and JSON text to plain data, and back."""

import json
import math
import re
import tomllib
from collections.abc import Callable
from typing import Any

import tomli_w

from greymilp.errors import FormatError, LimitError
from greymilp.limits import MAX_NESTING
from greymilp.modeling.text.spelling import NUMBER, plain, read_number

# Strings and comments. A missing closing quote still matches, which keeps the scan linear.
_TOML_VERBATIM = "|".join(
    (
        r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}',
        r"'''(?:[^']++|'(?!''))*+'{0,5}",
        r'"(?:[^"\\\n]++|\\.)*+"?',
        r"'[^'\n]*+'?",
        r"#[^\n]*+",
    )
)
_VERBATIM = {"TOML": _TOML_VERBATIM, "JSON": r'"(?:[^"\\]++|\\[\s\S])*+"?'}
_DOTTED_TOO_DEEP = re.compile(rf"\.(?:[^.=,\n]*+\.){{{MAX_NESTING}}}")
_TYPESET = (
    r'[“„](?P<curly>[^“„”"\n]*+)[”“]'
    r"|(?P<word>\w[\w\u0300-\u036f-]*+)(?P<is_key>(?=[^\S\n]*+[=＝]))?"
    r"|[^\x00-\x7f]"
)


def load_toml(text: str) -> Any:
    return _load(text, lambda text: tomllib.loads(text, parse_float=_float), "TOML")


def load_json(text: str) -> Any:
    def parse(text: str) -> Any:
        # strict=False lets an expression run over several lines.
        return json.loads(text, parse_float=_float, object_pairs_hook=_table, strict=False)

    return _load(text, parse, "JSON")


def dump_toml(data: dict[str, Any]) -> str:
    """Write the data of `Model.to_dict`, whose missing lower bounds this changes to -inf."""
    sections = [data["leader"], data.get("follower", {}), *data.get("followers", {}).values()]
    for section in sections:
        variables = section.get("variables")
        for details in variables.values() if isinstance(variables, dict) else ():
            if details.get("lower", 0) is None:
                details["lower"] = -math.inf
    return tomli_w.dumps(data)


def dump_json(data: dict[str, Any]) -> str:
    return json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _load(text: str, parse: Callable[[str], Any], language: str) -> Any:
    if not text.isascii():
        pattern = f"(?P<verbatim>{_VERBATIM[language]})|{_TYPESET}"
        text = re.sub(pattern, _as_typed_on_a_keyboard, text)
    _check_nesting(re.sub(_VERBATIM[language], "", text))
    try:
        return parse(text)
    except FormatError:
        raise
    except (tomllib.TOMLDecodeError, json.JSONDecodeError) as error:
        raise FormatError(_explain(str(error), text, language)) from None
    except ValueError:
        raise FormatError("A whole number has thousands of digits. Use larger units.") from None


def _as_typed_on_a_keyboard(match: re.Match[str]) -> str:
    """Mend what stands outside strings, where valid TOML and JSON hold nothing but ASCII."""
    found = match[0]
    if match["verbatim"] or found.isascii():
        return found
    if match["curly"] is not None:
        return f'"{match["curly"]}"'
    if match["is_key"] is not None:
        return f'"{found}"'
    return " " if found.isspace() else plain(found)


def _check_nesting(skeleton: str) -> None:
    """Refuse deep nesting in text without its strings, before a recursive parser meets it."""
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", skeleton):
        depth = depth + 1 if bracket[0] in "[{" else max(depth - 1, 0)
        if depth > MAX_NESTING:
            break
    if depth > MAX_NESTING or _DOTTED_TOO_DEEP.search(skeleton):
        raise LimitError(f"Lists and tables may nest {MAX_NESTING} deep at most. A model needs 4.")


def _float(text: str) -> float:
    digits = text.replace("_", "")
    return read_number(digits) if NUMBER.fullmatch(digits) else float(text)


def _table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise FormatError(f"The key {key!r} stands twice in one table. Rename or remove one.")
        table[key] = value
    return table


def _explain(message: str, text: str, language: str) -> str:
    place = re.search(r"line (\d+),? column (\d+)", message)
    lines = text.rstrip().split("\n")
    number = min(int(place[1]), len(lines)) if place else len(lines)
    column = int(place[2]) if place else len(lines[-1])
    nearby = lines[number - 1][max(column - 60, 0) : column + 20].strip()
    unclosed = language == "JSON" and text.count("{") > text.count("}")
    if re.search("overwrite|twice|Duplicate", message):
        advice = "A key or a section stands twice. Rename or remove one."
    elif re.search(r"[=:]\s*-?\d+,\d", nearby):
        advice = "Write a decimal comma as a point."
    elif re.search(r"[=:]\s*(True|False|None)\b", nearby):
        advice = "Write true and false in lower case, and no bound as inf (TOML) or null (JSON)."
    elif place is None or unclosed:
        advice = "The file is cut off, or a closing quote or bracket is missing."
    elif language == "JSON":
        advice = "JSON needs double quotes, and takes no comments and no comma before ] or }."
    else:
        advice = (
            'Put expressions, and names with spaces or signs, in quotes: """ for several lines.'
        )
    message = re.sub(r" \(char \d+\)$", "", message)
    return f"This is not valid {language}: {message}, near {nearby!r}. {advice}"
