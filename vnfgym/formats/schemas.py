"""JSON Schemas of the two files, made from the classes that validate them."""

from typing import Any, Literal

from pydantic import TypeAdapter

from vnfgym.formats.native import VERSION
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import checked

FileKind = Literal["instance", "solution"]


def json_schema(kind: FileKind) -> dict[str, Any]:
    """Of an `"instance"` or a `"solution"` file. It cannot say that ids are unique and exist: loading checks that."""
    kind = checked(FileKind, kind, "kind")
    schema = TypeAdapter(Instance if kind == "instance" else Solution).json_schema()
    fields = schema["properties"]
    if kind == "instance":  # what `Instance` accepts before it validates
        fields["nodes"] = {
            "type": "array",
            "minItems": 1,
            "items": {"anyOf": [fields["nodes"]["items"], schema["$defs"]["Node"]["properties"]["id"]]},
        }
        fields["objective"] = {"anyOf": [{"$ref": "#/$defs/Objective"}, {"type": "null"}]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": f"vnfgym.{kind}",
        "properties": {"format": {"const": f"vnfgym.{kind}"}, "version": {"const": VERSION}, **fields},
        "required": ["format", "version", *schema["required"]],
        "additionalProperties": False,
    }
