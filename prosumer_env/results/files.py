"""Write files so that a crash or a full disk leaves their earlier versions whole."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from prosumer_agents.contracts import State
from prosumer_env.errors import InputError, require_known_format
from prosumer_env.findings import Summary

_MOST_UNPACKED_BYTES = 16 << 30


def write_together(contents: Mapping[Path, bytes | memoryview]) -> None:
    """Write every file under a temporary name, and only then rename them all, in order."""
    drafts = {path: path.with_name(f".{path.name}.partial") for path in contents}
    try:
        for path, content in contents.items():
            with drafts[path].open("wb") as draft:
                draft.write(content)
                draft.flush()
                os.fsync(draft.fileno())
        for path, draft_path in drafts.items():
            draft_path.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Earlier files there are whole. "
            "Free some disk space, or choose another folder."
        ) from None
    finally:
        for draft_path in filter(os.path.lexists, drafts.values()):
            draft_path.unlink()


def pack(header: Mapping[str, object], arrays: State) -> memoryview:
    """Pack arrays and a JSON header into an `.npz` archive, which has checksums and no pickle."""
    archive = io.BytesIO()
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(archive, allow_pickle=False, header=text, **arrays)
    return archive.getbuffer()


def unpack(path: Path, kind: str, version: int, remedy: str) -> tuple[Summary, State]:
    """Read the header and the arrays of an archive that `pack` made.

    It raises `InputError` if the file is missing, damaged or not of this `kind`, with `remedy` as
    the advice. It also does so if the file's format is newer than `version`.
    """
    try:
        with zipfile.ZipFile(path) as listing:
            if sum(entry.file_size for entry in listing.infolist()) > _MOST_UNPACKED_BYTES:
                raise ValueError
        with np.load(path, allow_pickle=False) as archive:
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
        header = json.loads(arrays.pop("header").tobytes())
        found_kind, found_version = header["kind"], header["format_version"]
    except FileNotFoundError:
        raise InputError(f"There is no {kind} at {path}. {remedy}") from None
    except Exception:  # A damaged archive raises many kinds.
        raise InputError(f"{path} is damaged, or is not a {kind}. {remedy}") from None
    if found_kind != kind:
        raise InputError(f"{path} is a {found_kind}, not a {kind}. {remedy}")
    require_known_format(path, found_version, version)
    return header, arrays
