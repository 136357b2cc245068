"""The last few load flows over a long profile, each of which can take seconds."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

_Value = TypeVar("_Value")
_MOST_KEPT = 6
_kept: WeakKeyDictionary[object, dict[Hashable, Any]] = WeakKeyDictionary()


def recent(owner: object, key: Hashable, compute: Callable[[], _Value]) -> _Value:
    """What `compute` gives, which must depend on nothing but the frozen `owner` and the key."""
    own = _kept.setdefault(owner, {})
    value: _Value = own.pop(key) if key in own else compute()
    own[key] = value
    if len(own) > _MOST_KEPT:
        del own[next(iter(own))]
    return value
