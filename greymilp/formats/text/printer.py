"""Terms to expression text that parses back to exactly the same numbers."""

from collections.abc import Iterable, Iterator

from greymilp.formats.spelling import Vocabulary, shortest
from greymilp.modeling.terms import CONSTANT, Row, Terms

_Term = tuple[int, float, float]


class Printer:
    """Writes the expressions of one model."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self._names = {i: vocabulary.name_text(name) for name, i in vocabulary.indices.items()}
        self._names[CONSTANT] = ""

    def objective(self, terms: Terms) -> str:
        return self._sum(_each(terms))

    def constraint(self, row: Row) -> str:
        terms = list(_each(row.terms))
        left = self._sum(term for term in terms if term[0] != CONSTANT)
        right = self._sum((v, -start, -end) for v, start, end in terms if v == CONSTANT)
        return f"{left} {row.relation} {right}"

    def _sum(self, terms: Iterable[_Term]) -> str:
        text = " ".join(self._term(*term) for term in terms)
        if not text:
            return self._vocabulary.number_text(0.0)
        return text[2:] if text[0] == "+" else "-" + text[2:]

    def _term(self, variable: int, start: float, end: float) -> str:
        name = self._names[variable]
        if start < end:
            factor = f"+ [{shortest(start)}, {shortest(end)}]"
        elif start > end:  # a coefficient that falls with θ is a subtracted interval
            factor = f"- [{shortest(-start)}, {shortest(-end)}]"
        else:
            factor = "-" if start < 0 else "+"
            if abs(start) != 1 or not name:
                factor += " " + self._vocabulary.number_text(abs(start))
        return f"{factor} {name}" if name else factor


def _each(terms: Terms) -> Iterator[_Term]:
    return zip(terms.variable.tolist(), terms.start.tolist(), terms.end.tolist(), strict=True)
