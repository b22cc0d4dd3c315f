"""What one solver keeps between questions. It changes their cost, and never a digit."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Kept = TypeVar("Kept")

# The most numbers that are kept in all. An entry counts as at least, and may have at most, these.
_NUMBERS, _OF_AN_ENTRY = 4_000_000, (10_000, 500_000)


class Memory(dict[Hashable, Any]):
    _held = 0

    def recall(self, key: Hashable, make: Callable[[], Kept], size: Callable[[Kept], int]) -> Kept:
        """The `key` must hold all that the result depends on. With None, nothing is kept."""
        if (found := self.get(key)) is None:
            found = make()
            if key is not None and (count := size(found)) <= _OF_AN_ENTRY[1]:
                if self._held > _NUMBERS:
                    self.clear()
                    self._held = 0
                self[key], self._held = found, self._held + max(count, _OF_AN_ENTRY[0])
        return found
