"""Turns a chat into text, so that chats can be embedded, compared, counted and shown.

This is the only module that knows how OpenAI, Anthropic, ShareGPT, LLaMA-Factory and Hugging Face
write chats. A chat is a list of *turns*, such as {"role": "user", "content": "Hello"}. A turn's
message is a string or a list of *parts*, such as {"type": "text", "text": "Hello"}.

The text has a line for each message, piece of reasoning, tool call and tool result. Whatever this
module does not know is written as JSON, so that unread content never makes two chats look alike.
Only the speakers and the bookkeeping keys listed below, such as the ids of calls, are left out.
"""

from collections.abc import Callable, Collection, Iterable
from itertools import zip_longest
from typing import Any

from subsieve.columns.json_text import (
    normalized,
    parsed,
    readable,
    sorted_json,
    with_real_line_breaks,
)

# The speakers whose turns instruct the model. Many chats share these turns.
SYSTEM_ROLES = ("system", "developer")
# The speakers whose message is a tool call, and those whose message is a tool's result.
_CALL_ROLES = ("function_call", "tool_call")
_RESULT_ROLES = ("tool", "function", "observation", "ipython", "function_response", "tool_response")
_USER_ROLES = ("user", "human")
_ROLES = frozenset(
    (*SYSTEM_ROLES, *_CALL_ROLES, *_RESULT_ROLES, *_USER_ROLES, "assistant", "gpt", "model")
)

# The keys of a turn. Those that hold content are listed in the order in which they are read.
_SPEAKER_KEYS = ("role", "from")
_REASONING_KEYS = ("reasoning_content", "reasoning", "thinking")
_MESSAGE_KEYS = ("content", "value", "text", "parts", "refusal")
_CALL_KEYS = ("tool_calls", "function_call")
_CONTENT_KEYS = (*_REASONING_KEYS, *_MESSAGE_KEYS, *_CALL_KEYS)
# The keys of a turn or a part that say nothing about what was said.
_BOOKKEEPING = frozenset(
    ("type", "id", "call_id", "tool_call_id", "tool_use_id", "index", "status")
) | {"cache_control", "signature", "logprobs"}
_TURN_BOOKKEEPING = (
    _BOOKKEEPING
    | {*_SPEAKER_KEYS, "name", "tool_call_ids", "message_id", "parent_id", "turn_identifier"}
    | {"weight", "loss", "loss_mask", "mask", "masked", "train", "training"}
    | {"timestamp", "created", "created_at", "model", "usage", "finish_reason", "stop_reason"}
)

# The types of parts that hold text, and the keys under which they hold it.
_TEXT_TYPES = frozenset(("text", "input_text", "output_text", "refusal")) | {
    "thinking",
    "reasoning",
    "reasoning_text",
    "summary_text",
}
_TEXT_KEYS = ("summary", *_REASONING_KEYS, *_MESSAGE_KEYS)
# How the types of tool calls and of their results end, as in "server_tool_use".
_CALL_TYPE_ENDS = ("function_call", "tool_call", "tool-call", "tool_use")
_RESULT_TYPE_ENDS = ("_call_output", "tool_result", "tool-result")
_ARGUMENT_KEYS = ("arguments", "input", "args", "parameters")
_RESULT_KEYS = ("content", "output", "value", "text")

# The keys under which an object, such as a request to a model, holds a whole chat. Its instructions
# and its list of tools count as a system prompt.
_CHAT_KEYS = ("messages", "conversations")
_PROMPT_KEYS = ("system", "tools", "functions")


def chat_text(cell: Any, skipped_roles: Collection[str]) -> str:
    """Return the text of a chat, without the turns of the speakers in `skipped_roles`.

    `cell` may be any other Python value too. A list of strings gives a line for each string, and an
    object that is no turn gives its JSON text.
    """
    return _text(normalized(cell), skipped_roles)


def question_texts(cell: Any) -> list[str]:
    """Return the text of each of the user's turns in a chat, or of each element of another list.

    Any other value gives an empty list.
    """
    value = normalized(stored_chat(cell) if isinstance(cell, str) else cell)
    if isinstance(value, dict):
        value = value[key] if (key := _chat_key(value)) else value
    parts = _columns_to_turns(value) if isinstance(value, dict) else value
    if not isinstance(parts, list):
        return []
    return [_text(part, _ROLES.difference(_USER_ROLES)) for part in parts]


def is_chat(cell: Any) -> bool:
    """Return whether a Python value is a chat or a single turn of one."""
    return _is_chat(normalized(cell))


def stored_chat(text: str) -> Any:
    """Return the chat or the turn that a string holds as JSON, or None if it holds neither.

    A CSV file can store a chat only in this way.
    """
    value = parsed(text)
    # A single object with an unusual role is more likely a record, such as an employee's.
    if isinstance(value, dict) and _speaker(value) not in (None, *_ROLES):
        return None
    return value if is_chat(value) else None


def _is_chat(value: Any) -> bool:
    if isinstance(value, list):
        return any(isinstance(item, dict) and _is_turn(item) for item in value)
    if not isinstance(value, dict):
        return False
    return _is_turn(value) or _is_chat(_columns_to_turns(value)) or _chat_key(value) is not None


def _is_turn(item: dict[str, Any]) -> bool:
    """Return whether an object is a chat's turn, and not a record that happens to have a role."""
    speaker = _speaker(item)
    if speaker in _ROLES:
        return (
            len(item) == 1 or speaker in SYSTEM_ROLES or not item.keys().isdisjoint(_CONTENT_KEYS)
        )
    has_message = any(isinstance(item.get(key), str | list) for key in _CONTENT_KEYS)
    return speaker is not None and (has_message or len(item) == 1)


def _speaker(turn: dict[str, Any]) -> str | None:
    """Return who speaks in a turn, in lower case, or None if the object names nobody."""
    speaker = turn.get("role", turn.get("from"))
    return str(speaker).lower() if isinstance(speaker, str | int) else None


def _chat_key(item: dict[str, Any]) -> str | None:
    """Return the key, such as "messages", under which an object holds a chat, or else None."""
    return next((key for key in _CHAT_KEYS if _is_chat(item.get(key))), None)


def _columns_to_turns(item: dict[str, Any]) -> list[dict[str, Any]] | None:
    """Return the turns or parts that an object stores as one list for each key, or else None.

    Hugging Face's `Sequence` stores them so, as in {"role": ["user"], "content": ["Hello"]}.
    """
    if not any(isinstance(item.get(key), list) for key in (*_SPEAKER_KEYS, "type")):
        return None
    lists = {key: values for key, values in item.items() if isinstance(values, list)}
    rows = [normalized(dict(zip(lists, row, strict=True))) for row in zip_longest(*lists.values())]
    rest = {key: value for key, value in item.items() if key not in lists}
    return [*rows, rest] if rest else rows


def _text(value: Any, skipped_roles: Collection[str]) -> str:
    """Return the text of a chat, or of anything that may stand in a chat's list of turns."""
    if isinstance(value, str):
        chat = stored_chat(value)
        return value if chat is None else chat_text(chat, skipped_roles)
    if isinstance(value, list):
        return _lines(_text(item, skipped_roles) for item in value)
    if isinstance(value, dict):
        if _is_turn(value):
            return "" if _speaker(value) in skipped_roles else _turn_text(value)
        if (turns := _columns_to_turns(value)) is not None:
            return _text(turns, skipped_roles)
        if key := _chat_key(value):
            prompts = [{"role": "system", "content": value.get(name)} for name in _PROMPT_KEYS]
            chat = _text([*prompts, value[key]], skipped_roles)
            return _lines([chat, _other_keys(value, (key, *_PROMPT_KEYS, "id"))])
        # OpenAI's Responses API lists calls, such as a "web_search_call", among the turns.
        if str(value.get("type")).endswith("_call"):
            return _call_text(value)
    return _message_text(value)


def _turn_text(turn: dict[str, Any]) -> str:
    """Return a turn's reasoning, its message, its tool calls, and any other content it has."""
    speaker = _speaker(turn)
    read: Callable[[Any], str] = _call_text if speaker in _CALL_ROLES else _message_text
    read = _result_text if speaker in _RESULT_ROLES else read
    return _lines(
        [
            *(_message_text(turn[key]) for key in _REASONING_KEYS if key in turn),
            _message_text(turn.get("name")) if speaker in _CALL_ROLES else "",
            *(read(turn[key]) for key in _MESSAGE_KEYS if key in turn),
            *(_call_text(turn[key]) for key in _CALL_KEYS if key in turn),
            _other_keys(turn, _CONTENT_KEYS, _TURN_BOOKKEEPING),
        ]
    )


def _message_text(message: Any) -> str:
    """Return the text of a message, which is a string, a part, a list of parts or other data."""
    return message if isinstance(message, str) else _parts_text(message, _unknown_text)


def _result_text(result: Any) -> str:
    """Return the text of what a tool returned, which may be parts or any data."""
    return _parts_text(result, readable)


def _parts_text(value: Any, to_text: Callable[[Any], str]) -> str:
    """Return the text of a part or a list of parts. `to_text` gives the text of any other value."""
    if isinstance(value, list):
        return _lines(_parts_text(item, to_text) for item in value)
    if not isinstance(value, dict):
        return "" if value is None else to_text(value)
    if (parts := _columns_to_turns(value)) is not None and "type" in value:
        return _parts_text(parts, to_text)
    kind = str(value.get("type"))
    if kind in _TEXT_TYPES or value.keys() == {"text"}:
        texts = [_parts_text(value[key], to_text) for key in _TEXT_KEYS if key in value]
        return _lines([*texts, _other_keys(value, _TEXT_KEYS, _BOOKKEEPING)])
    if kind.endswith(_CALL_TYPE_ENDS) or (kind == "function" and kind in value):
        return _call_text(value)
    if kind.endswith(_RESULT_TYPE_ENDS):
        results = [_result_text(value.get(key)) for key in _RESULT_KEYS]
        return _lines([*results, _other_keys(value, _RESULT_KEYS, _BOOKKEEPING)])
    return to_text(value)


def _call_text(call: Any) -> str:
    """Return the name and the arguments of a tool call, or of each call in a list."""
    if isinstance(call, str):
        return call if (value := parsed(call)) is None else _call_text(value)
    if isinstance(call, list):
        return _lines(map(_call_text, call))
    if not isinstance(call, dict):
        return _message_text(call)
    if (calls := _columns_to_turns(call)) is not None:
        return _call_text(calls)
    inner_keys = ("function", "custom", "value", "text")
    return _lines(
        [
            _message_text(call.get("name")),
            *(_call_text(call[key]) for key in inner_keys if key in call),
            *(_arguments_text(call[key]) for key in _ARGUMENT_KEYS if key in call),
            _other_keys(call, ("name", *inner_keys, *_ARGUMENT_KEYS), _BOOKKEEPING, readable),
        ]
    )


def _arguments_text(arguments: Any) -> str:
    """Return the text of a call's arguments, which are an object or the JSON text of one."""
    if isinstance(arguments, str):
        value = parsed(arguments)
        # A model may write JSON that is not valid, for example if it is cut off.
        if value is None and arguments.startswith("{"):
            return with_real_line_breaks(arguments)
        arguments = arguments if value is None else normalized(value)
    return readable(arguments)


def _unknown_text(value: Any) -> str:
    """Return a string as it is, and any other value as JSON."""
    return value if isinstance(value, str) else with_real_line_breaks(sorted_json(value))


def _other_keys(
    item: dict[str, Any],
    read: Collection[str],
    ignored: Collection[str] = (),
    to_text: Callable[[Any], str] = _unknown_text,
) -> str:
    """Return the text of an object's keys that are not `read` elsewhere, `ignored` or empty."""
    rest = {
        key: value
        for key, value in item.items()
        if key not in read and key not in ignored
        if value is not False and value not in (None, "", [], {})
    }
    return to_text(rest) if rest else ""


def _lines(texts: Iterable[str]) -> str:
    """Join the texts that are not blank with line breaks."""
    return "\n".join(filter(str.strip, texts))
