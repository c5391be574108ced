"""Where the classes that a pickle of an earlier release names are now."""

import importlib
import sys
import types

# Each module of an earlier release, and the ones that now hold its classes. A package is listed
# too, since an import looks for it before its modules.
MOVED: dict[str, tuple[str, ...]] = {
    "analysis.deciding": (),
    "analysis.deciding.decision": ("results.decision",),
    "analysis.deciding.hindsight": ("robust.hindsight",),
    "analysis.deciding.report": ("robust.report",),
    "analysis.verify": ("analysis.verifying.verify",),
    "curves": (),
    "curves.result": ("results.sweep",),
    "modeling.indexed": ("modeling.expression",),
    "problem": (),
    "problem.labels": ("results.labels",),
    "runs": (),
    "runs.options": ("options",),
    "runs.outcomes": ("results.outcomes",),
    "runs.points": ("reductions.reduction",),
    "solution": ("results.solution", "results.verdict"),
}


def register_old_names() -> None:
    for old, places in MOVED.items():
        module = sys.modules[f"greymilp.{old}"] = types.ModuleType(f"greymilp.{old}")
        for new in places:
            names = vars(importlib.import_module(f"greymilp.{new}"))
            vars(module).update({name: names[name] for name in names if name[:2] != "__"})
    vars(sys.modules["greymilp.runs.points"])["Job"] = sys.modules["greymilp.runs.points"].Task
