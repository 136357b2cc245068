"""Options as plain data, and their hash, which names a problem in stored results."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tiepoint.model.conditions import Period
from tiepoint.model.profile import Profile


def sha256_of(*inputs: Any) -> str:
    """Hash of some options and other plain data."""
    text = json.dumps(inputs, sort_keys=True, default=lambda profile: profile.sha256)
    return hashlib.sha256(text.encode()).hexdigest()


def plain_data(value: Any) -> Any:
    """JSON data with one spelling for each value, so that equal options hash alike."""
    if isinstance(value, Profile):
        return value
    if isinstance(value, Period):
        return plain_data(vars(value))
    if isinstance(value, Mapping):
        return {str(key): plain_data(entry) for key, entry in value.items()}
    if isinstance(value, np.generic):
        return plain_data(value.item())
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [plain_data(entry) for entry in value]
    return value
