"""Text that carries facts about itself, so that nothing has to parse it."""

from typing import Any, Self


class Tagged(str):
    """A string with attributes. It prints, compares and hashes as the string."""

    @classmethod
    def restored(cls, text: str, attributes: dict[str, Any]) -> Self:
        found = str.__new__(cls, text)
        vars(found).update(attributes)
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        return self.restored, (str(self), vars(self))
