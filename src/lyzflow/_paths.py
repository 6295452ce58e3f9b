"""Paths as people type them."""

import os
from pathlib import Path

Pathlike = str | os.PathLike[str]


def local(path: Pathlike) -> Path:
    """Write out a leading ~, which a shell leaves in --flag=~/name, and Python always."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises for an unknown user)
