"""Progress and messages, on standard error."""

import json
import sys
from typing import Any

from latentarma.numerics.progress_display import showing_progress

__all__ = ["print_json", "say", "showing_progress"]


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False, default=str))
