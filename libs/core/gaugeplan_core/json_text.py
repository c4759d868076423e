"""The JSON spelling of the messages."""

import json
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import Message

_MAPS = ("tank_levels_m", "link_status", "tags", "cost", "facts")


def to_json(message: Message) -> str:
    """Return the message with every field, and the same text for the same content."""
    return json.dumps(sorted_maps(to_dict(message)), indent=2, ensure_ascii=False) + "\n"


def to_dict(message: Message) -> dict[str, Any]:
    return json_format.MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )


def sorted_maps(value: Any, is_map: bool = False) -> Any:
    """Protobuf's maps come in another order in each process."""
    if isinstance(value, dict):
        keys = sorted(value) if is_map else value
        return {key: sorted_maps(value[key], key in _MAPS) for key in keys}
    if isinstance(value, list):
        return [sorted_maps(item) for item in value]
    return value
