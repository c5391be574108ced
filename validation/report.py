"""What the validation scripts share: the known answers, and a table that sets the exit status."""

import json
import math
import sys
from pathlib import Path
from typing import NamedTuple, NoReturn

import greymilp as gm

CASES = Path(__file__).resolve().parent.parent / "tests" / "data" / "cases"


class Case(NamedTuple):
    name: str
    source: str
    model: gm.Model
    answers: list[dict]  # theta, status and objective, exact or published; perhaps values


def load_cases() -> list[Case]:
    lines = (CASES / "answers.jsonl").read_text(encoding="utf-8").splitlines()
    return [
        Case(case["case"], case["source"], gm.read(CASES / f"{case['case']}.json"), case["answers"])
        for case in map(json.loads, lines)
    ]


def same_value(found: float | None, expected: float | None) -> bool:
    if found is None or expected is None:
        return found is expected
    return math.isclose(found, expected, rel_tol=1e-6, abs_tol=1e-9)


def is_right(solution: gm.Solution, answer: dict) -> bool:
    return (
        solution.status == answer["status"]
        and same_value(solution.objective, answer["objective"])
        and all(same_value(solution[name], x) for name, x in answer.get("values", {}).items())
    )


def print_table(header: list[str], rows: list[list[object]]) -> None:
    cells = [header, *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * min(width, 40) for width in widths])
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    print()


def finish(disagreements: int) -> NoReturn:
    print(f"FAILED: {disagreements} disagreements" if disagreements else "No disagreements.")
    sys.exit(1 if disagreements else 0)
