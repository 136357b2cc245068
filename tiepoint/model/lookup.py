"""From what the user types for a bus or a branch to its label. A label comes before a name."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

from tiepoint.model.devices import called
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.network import Network, as_typed
from tiepoint.model.options import flag
from tiepoint.model.values import items

TWOFOLD = "is both a label and a name"
_MOST_TOLD = 5


class Lookup:
    """Among the buses or among the branches."""

    def __init__(self, network: Network, noun: Literal["bus", "branch"]) -> None:
        self._network, self._noun = network, noun
        self._rows: Sequence[Bus | Branch] = network.buses if noun == "bus" else network.branches
        self._index = network.bus_index if noun == "bus" else network.branch_index

    def knows(self, text: str) -> bool:
        """Whether it is a label or a name."""
        return text in self._index or as_typed(text) in self._named

    def texts(self, given: Any) -> tuple[str, ...]:
        """The entries of a list. One name may hold a comma, unless it reads as a list of labels."""
        parts = items(given)
        is_labels = all(part in self._index for part in parts)
        return (given,) if isinstance(given, str) and not is_labels and self.knows(given) else parts

    def labels(self, option: str, given: Any) -> list[str]:
        """For each entry, which is a label, or a name that only one element has."""
        texts = self.texts(given)
        if unknown := [text for text in texts if not self.knows(text)]:
            near = difflib.get_close_matches(unknown[0], list(self._named)[:5000], 1, 0.8)
            examples = ", ".join(list(self._index)[:3])
            raise InputError(
                f"{flag(option)}: the case has no {self._noun} {list_labels(unknown)}",
                f"Did you mean {near[0]}?"
                if near
                else f"Use the case's own labels, such as {examples}.",
            )
        return [text if text in self._index else self._only(option, text) for text in texts]

    def twofold_notes(self, option: str, texts: Iterable[str]) -> Iterator[str]:
        """For the labels that are also the name of another element."""
        both = {
            text: others
            for text in texts
            if text in self._index
            and (others := [*self._named.get(as_typed(text), ())]) not in ([], [text])
        }
        for text, others in list(both.items())[:_MOST_TOLD]:
            taken = self._rows[self._index[text]]
            named = list_labels([label for label in others if label != text])
            yield (
                f"{flag(option)}: {text} {TWOFOLD}. It is taken as the label, so as {self._noun} "
                f"{called(taken)}. For the {self._noun} named {text}, give its label, {named}."
            )
        if rest := list_labels(list(both)[_MOST_TOLD:]):
            yield f"{flag(option)}: each of {rest} {TWOFOLD} too, and is taken as the label."

    def _only(self, option: str, name: str) -> str:
        if len(found := self._named[as_typed(name)]) > 1:
            message = f"{flag(option)}: {self._noun}es {list_labels(found)} are all called {name}"
            raise InputError(message, "Give the label of one.")
        return found[0]

    @property
    def _named(self) -> Mapping[str, list[str]]:
        return self._network.bus_names if self._noun == "bus" else self._network.branch_names
