"""A hash of an instance's content, by which records, proofs and stored results recognise their instance."""

import hashlib
import json
from dataclasses import replace

from vnfgym.formats.native import plain
from vnfgym.problem import Instance


def fingerprint(instance: Instance) -> str:
    """Return 16 hexadecimal digits that depend on everything in the instance except its `name` and `meta`."""
    fields = plain(replace(instance, meta={}))
    content = {key: value for key, value in fields.items() if key not in ("name", "meta")}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
