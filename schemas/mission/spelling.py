"""Values as a mission file spells them."""

import json
import re
from typing import Any


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(line(key, item) for key, item in value.items() if item is not None) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml, value))}]"
    # JSON's strings, numbers and booleans are TOML's too, but JSON leaves some control characters as they are.
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)


def line(key: str, value: Any) -> str:
    return f"{key if re.fullmatch('[A-Za-z0-9_]+', key) else toml(key)} = {toml(value)}"
