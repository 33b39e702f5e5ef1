"""Users' text, made safe to print."""

import re

# Those that a terminal obeys, but for a line's end; and those that turn the direction of the text.
_CONTROL_CODES = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def as_text(text: str) -> str:
    """With its control codes spelt out."""
    return _CONTROL_CODES.sub(lambda code: ascii(code[0])[1:-1], text)
