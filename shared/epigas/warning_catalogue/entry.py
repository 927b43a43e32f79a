"""The form in which the catalogue's topics describe a warning."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Entry:
    """One code. `epigas.schema.WarningInfo`, as which it is served, describes the fields."""

    code: str
    meaning: str
    remedy: str
    details: dict[str, str] = field(default_factory=dict)
    routine: bool = False
