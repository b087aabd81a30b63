"""CURVE keys, in ZeroMQ's certificate files."""

import os
import re
import struct
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from receiver.errors import InputError
from receiver.textfiles import read_text

SECRET_SUFFIX = ".key_secret"


@dataclass(frozen=True)
class Credentials:
    """What a connecting socket needs: its own secret key and the listener's public one."""

    secret_key: bytes = field(repr=False)
    server_key: bytes


def public_key(text: str) -> str:
    key = text.strip()
    try:
        if len(z85.decode(key.encode())) == 32:
            return key
    except (ValueError, KeyError, struct.error):
        pass
    raise ValueError("expected the 40 characters that `ionosonde make-keys` prints")


def make_keys(stem: Path) -> str:
    """Writes STEM.key_secret, for its owner only, and STEM.key. Returns the public key."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'curve\n    public-key = "{public}"\n'
    files = {
        Path(f"{stem}{SECRET_SUFFIX}"): (0o600, f'{shared}    secret-key = "{secret}"\n'),
        Path(f"{stem}.key"): (0o644, shared),
    }
    for path in files:
        if os.path.lexists(path):
            raise InputError(f"{path} exists already; keys are never replaced")
    for path, (mode, text) in files.items():
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        except OSError as error:
            raise InputError(f"cannot create {path}: {error.strerror}") from error
        with os.fdopen(descriptor, "w") as file:
            file.write(text)
    return public


def read_secret_key(path: Path) -> bytes:
    found = re.search(r"""^\s*secret-key\s*=\s*["'](\S{40})["']""", read_text(path, 2**16), re.M)
    try:
        return public_key(found[1] if found else "").encode()
    except ValueError:
        raise InputError(
            f"{path} holds no secret key: name the {SECRET_SUFFIX} file from `ionosonde make-keys`"
        ) from None


def credentials(
    key_file: str | os.PathLike[str] | None, server_key: str | None
) -> Credentials | None:
    if key_file is None and server_key is None:
        return None
    if key_file is None or server_key is None:
        raise InputError("give both a key file and the server's key, or neither")
    try:
        return Credentials(read_secret_key(Path(key_file)), public_key(server_key).encode())
    except ValueError as error:
        raise InputError(f"the server's key: {error}") from error


@dataclass(frozen=True)
class Lock:
    """What a listening socket needs: its own secret key and the public keys that may come in."""

    secret_key: bytes = field(repr=False)
    permitted: frozenset[str]


def lock_of(key_file: Path | None, permitted: list[str]) -> Lock | None:
    return Lock(read_secret_key(key_file), frozenset(permitted)) if key_file else None
