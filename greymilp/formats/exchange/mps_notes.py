"""What MPS + AUX cannot say, kept as JSON in comments that other readers skip."""

import json
import re
from dataclasses import asdict, dataclass, field

from greymilp.errors import FormatError, ModelError
from greymilp.modeling.checks import finite

_PREFIX = "* greymilp: "
_WIDTH = 64  # some readers cut long lines, comments included


@dataclass
class Notes:
    """Names and costs are keyed by the names in the file."""

    name: str = ""
    column_names: dict[str, str] = field(default_factory=dict)
    row_names: dict[str, str] = field(default_factory=dict)
    # The files always minimise, because several readers ignore OBJSENSE.
    leader_negated: bool = False
    follower_negated: bool = False
    follower_costs_on_leader: dict[str, float] = field(default_factory=dict)
    follower_constant: float = 0.0

    def comments(self) -> list[str]:
        given = {key: value for key, value in asdict(self).items() if value}
        # Without spaces, the text survives an editor that trims lines.
        text = json.dumps(given, separators=(",", ":")).replace(" ", "\\u0020") if given else ""
        return [_PREFIX + text[at : at + _WIDTH] for at in range(0, len(text), _WIDTH)]

    @classmethod
    def from_comments(cls, mps: str) -> "Notes":
        text = "".join(re.findall(rf"^{re.escape(_PREFIX)}(\S*)", mps, re.MULTILINE))
        try:
            notes = cls(**json.loads(text or "{}"))
            for key, default in vars(cls()).items():
                if type(getattr(notes, key)) is not type(default):
                    raise TypeError(key)
            for cost in (notes.follower_constant, *notes.follower_costs_on_leader.values()):
                finite(cost, "A cost")
        except (ValueError, TypeError, RecursionError, ModelError):
            raise damaged_notes() from None
        return notes


def damaged_notes() -> FormatError:
    return FormatError(
        f"The comments that begin with {_PREFIX.strip()!r} are damaged or no longer fit the model. "
        "Write the file again, or delete them all to read the model as other programs do."
    )
