"""The Lua scripts, which define the stored format together with `messages.py`."""

import hashlib
from importlib.resources import files
from typing import NamedTuple


class Script(NamedTuple):
    source: bytes
    digest: str


def load_script(*names: str, flags: str = "") -> Script:
    """Join the named files. With a shebang and no flag, a full Redis refuses a script before it starts."""
    shebang = f"#!lua flags={flags}\n" if flags else "#!lua\n"
    source = shebang.encode() + b"".join((files(__package__) / f"lua/{name}.lua").read_bytes() for name in names)
    return Script(source, hashlib.sha1(source, usedforsecurity=False).hexdigest())
