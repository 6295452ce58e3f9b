"""Paths as people type them, and as they may be shown."""

import hashlib
import os
import re
from pathlib import Path

Pathlike = str | os.PathLike[str]

# A query ends before the punctuation of the sentence that it stands in.
_URL = re.compile(
    r"""(?P<scheme>\w://)(?:[^/\s]*@)?(?P<rest>[^?\s]*)(?P<query>\?\S*[^\s:.,;)'"])?"""
)


def local(path: Pathlike) -> Path:
    """Write out a leading ~, which a shell leaves in --flag=~/name, and Python always."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises for an unknown user)


def public(text: str) -> str:
    """Take passwords and queries out of every URL in a text. Queries that differ still do."""

    def cleaned(url: re.Match[str]) -> str:
        query = url["query"] or ""
        if query and not query.startswith("?…"):
            query = f"?…{hashlib.sha256(query.encode(errors='replace')).hexdigest()[:6]}"
        return url["scheme"] + url["rest"] + query

    return _URL.sub(cleaned, text)
