"""Files that the user's code names and reads."""

import hashlib
import os
from pathlib import Path

from latentarma.comparison.study.provenance.bytecode import Reading

FILE = "the file "  # starts the name of such a part
READERS = {"open", "load", "loadtxt", "genfromtxt", "fromfile", "loadmat", "read", "readlines", "run_path"}
RUNNERS = {"subprocess", "check_output", "Popen", "system", "source"}
WRITERS = {"dump", "touch", "unlink", "tofile", "FileHandler", "to_csv", "to_json", "to_pickle", "to_parquet"}
STREAMS = {"stdout", "stderr", "tqdm"}  # whose write() goes to no file
WRITING_MODES = {kind + suffix for kind in "awx" for suffix in ("", "b", "t", "+", "b+")}


def reads_files(code: Reading) -> bool:
    return bool(code.names & (READERS | RUNNERS)) or any(name.startswith("read_") for name in code.names)


def writes_files(code: Reading) -> bool:
    if "open" in code.names and code.texts & WRITING_MODES:
        return True
    calls = code.attributes - {"write"} if code.names & STREAMS else code.attributes
    return bool(code.names & WRITERS) or any(name.startswith(("write", "save")) for name in calls)


def file_named(text: str, folder: Path | None) -> Path | None:
    """In the current folder, or else beside the code."""
    places = [Path(text)] if folder is None else [Path(text), folder / text]
    return next((place for place in places if os.path.isfile(place)), None)


def content_of(file: Path) -> str:
    try:
        with file.open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest()
    except OSError:
        return "unreadable"


def portable(text: str, folder: Path | None) -> str:
    """A path within the code's own folder, without the part that changes when a project is moved."""
    if folder is not None and os.path.isabs(text) and Path(text).is_relative_to(folder):
        return Path(text).relative_to(folder).as_posix()
    return text
