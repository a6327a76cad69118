"""A hash of an instance's content, called its fingerprint.

Best-known solutions, proven bounds and stored results use it to recognise their instance, whatever its name.
"""

import hashlib
import json
from dataclasses import replace

from vnfgym.formats.native import plain
from vnfgym.problem import Instance


def fingerprint(instance: Instance) -> str:
    """Return 16 hexadecimal digits that depend on everything in the instance except its `name` and `meta`."""
    # `plain` converts to dicts and lists, and leaves out fields at their defaults. `meta` holds notes of any shape, so
    # it is emptied before the conversion.
    fields = plain(replace(instance, meta={}))
    content = {key: value for key, value in fields.items() if key not in ("name", "meta")}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
