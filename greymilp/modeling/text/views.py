"""What a model or a result shows, laid out once for a terminal and for a notebook."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from greymilp.notices import printable

Lines = Sequence[tuple[str, str]]  # a label and its text

ONE_COLUMN, WIDTH = 12, 100  # a longer list of values is set in columns, up to this width

_CELL = 'style="text-align: left; vertical-align: top"'
_CODE = 'style="background: none; white-space: pre-wrap"'


@dataclass(frozen=True)
class Section:
    """A headed list. In text, `joint` stands after each label; without one, labels are aligned."""

    heading: str
    lines: Lines
    note: str = ""  # says what is left out
    joint: str = ""

    def text(self) -> str:
        if self.joint:
            lines = _in_columns([f"{label}{self.joint}{text}" for label, text in self.lines])
        else:
            width = max((len(label) for label, _ in self.lines), default=0)
            lines = [f"{label:<{width}}  {text}" for label, text in self.lines]
        if self.note:
            lines.append(self.note)
        lines = [printable(line) for line in [self.heading] * bool(self.heading) + lines]
        return ("\n  " if self.heading else "\n").join(lines)

    def html(self) -> str:
        rows = [
            f"<tr><td {_CELL}>{_literal(label)}</td><td {_CELL}>{_literal(text)}</td></tr>"
            for label, text in self.lines
        ]
        if self.heading:
            rows.insert(0, f'<tr><th colspan="2" {_CELL}>{_literal(self.heading)}</th></tr>')
        if self.note:
            rows.append(f'<tr><td colspan="2" {_CELL}><em>{_literal(self.note)}</em></td></tr>')
        return "\n".join(rows)


def _in_columns(entries: list[str]) -> list[str]:
    if len(entries) <= ONE_COLUMN:
        return entries
    width = max(map(len, entries)) + 3
    height = math.ceil(len(entries) / max(WIDTH // width, 1))
    padded = [entry.ljust(width) for entry in entries]
    return ["".join(padded[line::height]).rstrip() for line in range(height)]


def as_text(sections: Sequence[Section]) -> str:
    return "\n".join(section.text() for section in sections)


def as_html(sections: Sequence[Section]) -> str:
    rows = "\n".join(section.html() for section in sections)
    return f'<table class="tex2jax_ignore mathjax_ignore">\n{rows}\n</table>'


def _literal(text: str) -> str:
    """Keep text from being read as markup. MathJax skips <code>, so a name's $ stays a $."""
    return f"<code {_CODE}>{escape(printable(text))}</code>"
