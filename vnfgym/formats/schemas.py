"""JSON Schemas of the instance file and the solution file, for editors and other programs.

They are generated from `Instance` and `Solution`, whose docstrings become their descriptions.
"""

from typing import Any, Literal

from pydantic import TypeAdapter

from vnfgym.formats.native import NEWEST_VERSIONS
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import checked

FileKind = Literal["instance", "solution"]


def json_schema(kind: FileKind) -> dict[str, Any]:
    """Return the JSON Schema of one of vnfgym's files.

    A schema cannot say that ids are unique, or that a reference to one exists. Loading the file checks that.

    Args:
        kind: "instance" or "solution".

    Returns:
        The schema, ready for `json.dump`.

    Raises:
        InputError: For any other kind.
    """
    kind = checked(FileKind, kind, name="kind")  # raises an `InputError` for any other value
    schema = TypeAdapter(Instance if kind == "instance" else Solution).json_schema()
    fields = schema["properties"]
    if kind == "instance":
        # `Instance` accepts two short forms that its types do not show: a bare id as a node, and a null objective,
        # which stands for the default one. It also requires at least one node.
        node = fields["nodes"]["items"]
        node_id = schema["$defs"]["Node"]["properties"]["id"]
        fields["nodes"] = {"type": "array", "minItems": 1, "items": {"anyOf": [node, node_id]}}
        fields["objective"] = {"anyOf": [{"$ref": "#/$defs/Objective"}, {"type": "null"}]}
    # Every file also begins with the name and version of its format, which are not fields of the classes.
    versions = list(range(1, NEWEST_VERSIONS[kind] + 1))
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": f"vnfgym.{kind}",
        "properties": {"format": {"const": f"vnfgym.{kind}"}, "version": {"enum": versions}, **fields},
        "required": ["format", "version", *schema["required"]],
        "additionalProperties": False,
    }
