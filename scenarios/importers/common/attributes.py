"""What an importer makes of each attribute that its source tool has."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Attributes:
    """Of one kind of element; names are parted by spaces. Tests hold each list against the tool's own."""

    used: str = ""
    idle: str = ""  # they have no effect on the tool's dispatch or power flow
    refused: str = ""  # by name, wherever they would have one

    @property
    def names(self) -> list[str]:
        return f"{self.used} {self.idle} {self.refused}".split()
