"""Tell what kind of file a table is in, and read it or say what to take instead."""

import csv
import os
import re

import yaml

from lyzflow._common.errors import InputError
from lyzflow._common.paths import Pathlike, local
from lyzflow._common.text import read_text
from lyzflow._reporting.published import delimited, hepdata_yaml
from lyzflow._reporting.published.records import Column

_DOWNLOAD = "On the table's page at hepdata.net, download it as YAML or CSV"
# What is not read: a pattern in the file's first bytes, what the file is, and what to do.
_OTHER_FORMATS = (
    (rb"\Aroot\0", "a ROOT file", _DOWNLOAD),
    (rb"(?m)^#? ?BEGIN (YODA_|HISTO)", "a YODA file, as Rivet uses", _DOWNLOAD),
    (rb"\A\x1f\x8b.{8}[^\0]*\.yoda\0", "a compressed YODA file, as Rivet uses", _DOWNLOAD),
    (rb"\A\x1f\x8b", "a gzip archive", "Unpack it, and give one table as YAML or CSV"),
    (rb"\APK\x03\x04", "a zip archive or a spreadsheet", "Unpack it, or save the sheet as CSV"),
    (rb"\A\xd0\xcf\x11\xe0", "a spreadsheet", "Save the sheet as CSV"),
    (rb"(?i)\A\s*<(!doctype )?html", "a web page", _DOWNLOAD),
    (rb'\A\s*\{\s*"', "JSON, without the variables of a HEPData table", _DOWNLOAD),
    (rb"(?m)^data_file:", "HEPData's submission.yaml", "Give one of the data files that it names"),
)
_FIRST_BYTES = 2**16  # room for the comments before a YODA file's first object
_HEPDATA_YAML = r"dependent_variables\W?\s*:"


def read_columns(path: Pathlike) -> list[Column]:
    _refuse_other_formats(path)
    text = read_text(os.fspath(path)).replace("−", "-")
    reader = hepdata_yaml if re.search(_HEPDATA_YAML, text) else delimited
    try:
        columns: list[Column] = list(reader.columns(text))
    except (ValueError, csv.Error, yaml.YAMLError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from None
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{path}: this is not laid out as a HEPData table ({error!r}).") from None
    if not any(column.rows for column in columns):
        raise InputError(
            f"{path}: there are no points in this. Give a table whose rows have a number or a "
            "closed bin on an axis, and a number as their value."
        )
    return columns


def _refuse_other_formats(path: Pathlike) -> None:
    try:
        start = local(path).read_bytes()[:_FIRST_BYTES]
    except OSError:
        return  # `read_text` names the cause
    if re.search(_HEPDATA_YAML.encode(), start):
        return
    for pattern, kind, advice in _OTHER_FORMATS:
        if re.search(pattern, start, re.DOTALL):
            raise InputError(f"{path}: this is {kind}, which published does not read. {advice}.")
