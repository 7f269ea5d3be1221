"""Values as messages show them: durations, commands to copy, and text that came from elsewhere."""

import re
import shlex
import sys

_CONTROL_CODE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def printable(text: str) -> str:
    """The text with its control codes spelt out, so that a terminal shows them and obeys none."""
    return _CONTROL_CODE.sub(lambda code: f"\\x{ord(code[0]):02x}", text)


def command_line(*words: str) -> str:
    """A foodsweep command that can be pasted into this system's shell."""
    quoted = _quoted_for_windows if sys.platform == "win32" else shlex.quote
    return " ".join(["foodsweep", *map(quoted, words)])


def _quoted_for_windows(word: str) -> str:
    """Double quotes are the ones that both cmd and PowerShell know."""
    if re.fullmatch(r"[\w.:/\\=+-]+", word):
        return word
    # A program's own parser takes backslashes before a quote for escapes.
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2", word).replace('"', '""') + '"'
