"""The audit log's hash chain. An entry is a flat JSON object that names the hash of the one before it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Entry = dict[str, Any]


@dataclass(frozen=True)
class Head:
    """The number and hash of the log's last entry. The defaults stand for an empty log."""

    seq: int = 0
    hash: str = "0" * 64

    def __str__(self) -> str:
        return f"{self.seq}:{self.hash}"


class Broken(Exception):
    """The chain does not hold. The message names the first entry that is wrong."""


def hash_of(entry: Mapping[str, Any]) -> str:
    """Return the SHA-256 of all of an entry's fields but its own `hash`."""
    sealed = {name: value for name, value in entry.items() if name != "hash"}
    return hashlib.sha256(json.dumps(sealed, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def verify_next(head: Head, entry: Entry, kept: Head | None) -> Head:
    """Return the head after one more entry, or raise Broken. `kept` is a head that was noted somewhere safe."""
    seq = head.seq + 1
    if entry["seq"] > seq:
        raise Broken(f"entry {seq} is missing")
    if entry["seq"] < seq or hash_of(entry) != entry["hash"]:
        raise Broken(f"entry {entry['seq']} was altered")
    if entry.get("previous") != head.hash:
        raise Broken(f"entry {head.seq or seq} was altered and hashed again, or entry {seq} was")
    if kept and kept.seq == seq and kept.hash != entry["hash"]:
        raise Broken(f"entry {seq} is not the one whose head was kept: the log was rewritten at or before it")
    return Head(seq, entry["hash"])


def check_reaches(head: Head, kept: Head | None) -> None:
    """Raise Broken if the log ends before the head that was kept, which means that its last entries were removed."""
    if kept and kept.seq > head.seq:
        raise Broken(f"entry {head.seq + 1} is missing: the log ends there, and once ran to entry {kept.seq}")
