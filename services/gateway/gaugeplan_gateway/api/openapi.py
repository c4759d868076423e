"""Describes the REST answers from the messages, which are their one definition."""

from http import HTTPStatus
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

# As protobuf writes each type in JSON. A 64-bit integer is text, so that no digit is lost.
_SCALARS: dict[int, dict[str, Any]] = {
    FieldDescriptor.CPPTYPE_STRING: {"type": "string"},
    FieldDescriptor.CPPTYPE_BOOL: {"type": "boolean"},
    FieldDescriptor.CPPTYPE_DOUBLE: {"type": "number"},
    FieldDescriptor.CPPTYPE_FLOAT: {"type": "number"},
    FieldDescriptor.CPPTYPE_INT32: {"type": "integer"},
    FieldDescriptor.CPPTYPE_UINT32: {"type": "integer"},
    FieldDescriptor.CPPTYPE_INT64: {"type": "string", "format": "int64"},
    FieldDescriptor.CPPTYPE_UINT64: {"type": "string", "format": "uint64"},
}
_WELL_KNOWN: dict[str, dict[str, Any]] = {
    "google.protobuf.Timestamp": {"type": "string", "format": "date-time"},
    "google.protobuf.Duration": {"type": "string"},
    "google.protobuf.FieldMask": {"type": "string"},
    "google.protobuf.Any": {"type": "object"},
    "google.protobuf.Struct": {"type": "object"},
    "google.protobuf.ListValue": {"type": "array"},
    "google.protobuf.Value": {},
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


def _schema(message: Any, within: tuple[str, ...] = ()) -> dict[str, Any]:
    if message.full_name in _WELL_KNOWN:
        return _WELL_KNOWN[message.full_name]
    if message.file.name == "google/protobuf/wrappers.proto":
        return _value_schema(message.fields_by_name["value"], within)
    described = {"title": message.name, "type": "object"}
    if message.full_name in within:  # a message that holds its own kind
        return described
    within = (*within, message.full_name)
    return described | {
        "properties": {field.name: _field_schema(field, within) for field in message.fields},
        "required": [field.name for field in message.fields if not field.has_presence],
    }


def _field_schema(field: Any, within: tuple[str, ...]) -> dict[str, Any]:
    if field.message_type and field.message_type.GetOptions().map_entry:
        value = _value_schema(field.message_type.fields_by_name["value"], within)
        return {"type": "object", "additionalProperties": value}
    value = _value_schema(field, within)
    return {"type": "array", "items": value} if field.is_repeated else value


def _value_schema(field: Any, within: tuple[str, ...]) -> dict[str, Any]:
    if field.message_type:
        return _schema(field.message_type, within)
    if field.enum_type:
        return {"type": "string", "enum": [value.name for value in field.enum_type.values]}
    if field.type == FieldDescriptor.TYPE_BYTES:
        return {"type": "string", "contentEncoding": "base64"}
    return _SCALARS[field.cpp_type]
