"""Describes the REST answers from the messages, which are their one definition."""

from http import HTTPStatus
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

_JSON_TYPES = {
    FieldDescriptor.TYPE_STRING: "string",
    FieldDescriptor.TYPE_BOOL: "boolean",
    FieldDescriptor.TYPE_DOUBLE: "number",
    FieldDescriptor.TYPE_UINT32: "integer",
}
_REFUSAL = {"type": "object", "properties": {"detail": {"type": "string"}}, "required": ["detail"]}
_ALWAYS_POSSIBLE = (401, 422, 503)


def answers(
    status: int, body: type[Message] | str | None, *refusals: int
) -> dict[int | str, dict[str, Any]]:
    """`body` is a message, or a media type."""
    described: dict[int | str, dict[str, Any]] = {
        code: {
            "description": HTTPStatus(code).phrase,
            "content": {"application/json": {"schema": _REFUSAL}},
        }
        for code in sorted((*refusals, *_ALWAYS_POSSIBLE))
    }
    if isinstance(body, str):
        described[status] = {"content": {body: {}}}
    elif body:
        described[status] = {"content": {"application/json": {"schema": _schema(body.DESCRIPTOR)}}}
    return described


def _schema(message: Any) -> dict[str, Any]:
    if message.full_name == "google.protobuf.Timestamp":
        return {"type": "string", "format": "date-time"}
    properties = {}
    for field in message.fields:
        one = (
            _schema(field.message_type) if field.message_type else {"type": _JSON_TYPES[field.type]}
        )
        properties[field.name] = {"type": "array", "items": one} if field.is_repeated else one
    required = [field.name for field in message.fields if not field.has_presence]
    return {"title": message.name, "type": "object", "properties": properties, "required": required}
