"""Finds a field of a message by its dotted path."""

from functools import reduce
from typing import Any

from google.protobuf.message import Message


def locate(root: Message, path: str) -> tuple[Any, Any]:
    """Return the message that holds the field, and the field's descriptor."""
    *tables, name = path.split(".")
    holder = reduce(getattr, tables, root)
    return holder, holder.DESCRIPTOR.fields_by_name[name]


def value_at(root: Message, path: str) -> Any:
    """Return the field's value, or None if it is not set."""
    holder, field = locate(root, path)
    value = getattr(holder, field.name)
    is_set = holder.HasField(field.name) if field.has_presence else bool(value)
    return value if is_set else None


def clear(root: Message, path: str) -> None:
    if value_at(root, path) is not None:  # clearing would make an absent table present
        holder, field = locate(root, path)
        holder.ClearField(field.name)
