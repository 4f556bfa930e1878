"""The bytes of a file, a pipe or standard input, with any compression undone."""

import bz2
import gzip
import io
import lzma
import sys
import zlib
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile, ZipFile

from recurreg.errors import DataError, listing

ZIP = b"PK\x03\x04"
#: What the standard library raises for compressed data that are damaged, cut short or encrypted.
DAMAGED = (BadZipFile, EOFError, OSError, RuntimeError, ValueError, lzma.LZMAError, zlib.error)
_TABLES = {".csv", ".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet"}


def read_bytes(path: Path) -> tuple[str, bytes]:
    """Give a name for messages, and the content. It is read just once, so a pipe loses nothing."""
    if str(path) == "-":
        name, content = "standard input", sys.stdin.buffer.read()
    else:
        name, content = str(path), path.read_bytes()
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        elif content.startswith(b"\xfd7zXZ\0"):
            content = lzma.decompress(content)
        elif content.startswith(b"BZh") and content[4:10] == b"1AY&SY":
            content = bz2.decompress(content)
        return _from_archive(name, content) if content.startswith(ZIP) else (name, content)
    except DataError:
        raise
    except DAMAGED as error:
        raise DataError(
            f"{name} is not a whole workbook or compressed file ({error}). Save it again."
        ) from error


def _from_archive(name: str, content: bytes) -> tuple[str, bytes]:
    """Take the one table out of a zip file, unless the zip file is itself a workbook."""
    with ZipFile(io.BytesIO(content)) as archive:
        members = [each for each in archive.namelist() if not each.endswith("/")]
        if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}.intersection(members):
            return name, content
        members = [each for each in members if not PurePosixPath(each).name.startswith(".")]
        tables = [each for each in members if PurePosixPath(each).suffix.lower() in _TABLES]
        if len(tables := tables or members) != 1:
            raise DataError(
                f"{name} should hold one table, but holds {listing(tables) or 'nothing'}. Unpack "
                "it, and name the files to read."
            )
        return name, archive.read(tables[0])
