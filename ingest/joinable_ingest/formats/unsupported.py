"""Files that can be recognised and not read: what each is, and the way out."""

import mmap
import re
import zipfile
from pathlib import Path

from joinable_index.errors import InvalidInput

_AS_CSV = "Save the table itself as CSV."
_EXPORT = "Export its tables as CSV or Parquet."
_UNPACK = "Unpack it first."
_BY_START = [
    (rb"%PDF-", "a PDF document", _AS_CSV),
    (rb"\{\\rtf", "an RTF document", _AS_CSV),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*", "a picture", _AS_CSV),
    (
        rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype html|html[\s>]|table[^>]*>\s*<t[rhb]))",
        "a web page",
        _AS_CSV,
    ),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the file with git lfs pull."),
    *(
        (start, f"an archive of another kind ({name})", _UNPACK)
        for name, start in {
            "LZ4": rb"\x04\x22\x4d\x18",
            "7z": rb"7z\xbc\xaf",
            "RAR": rb"Rar!\x1a",
            "tar": rb".{257}ustar[\0 ]",
        }.items()
    ),
    (rb"PARE.{0,3}\0", "encrypted Parquet", "Save a copy without encryption."),
    (
        rb"-----BEGIN (PGP MESSAGE|AGE ENC)|age-encryption\.org/"
        rb"|Salted__|\x8c\x0d\x04|\x85.\x0c\x03",
        "an encrypted file",
        "Decrypt it first.",
    ),
    (rb"\0\x01\0\0Standard (Jet|ACE) DB", "an Access database", _EXPORT),
    (rb"PGDMP[\0-\x1f]", "a PostgreSQL dump", f"Restore it. {_EXPORT}"),
    (rb"\x89HDF\r\n|CDF[\x01\x02\x05]", "an HDF5 or NetCDF file", _EXPORT),
    (rb"\$FL[23]@", "an SPSS file", _EXPORT),
    (rb"<stata_dta>", "a Stata file", _EXPORT),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", "a SAS file", _EXPORT),
    (rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", _EXPORT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"\x80[\x04\x05]\x95.{4}\0{4}", "a Python pickle", _EXPORT),
]
_BY_STREAM = {
    "WordDocument": "a Word document",
    "PowerPoint Document": "a PowerPoint presentation",
    "__substg1.0_": "an Outlook message",
}
# The first record of an .xls, and then the one that says how it is encrypted.
_LOCKED_XLS = re.compile(rb"\x09\x08(?:\x10\0.{16}|\x08\0.{8})(?:\x86\0\0\0)?\x2f\0", re.DOTALL)
_MANIFEST = "META-INF/manifest.xml"
_MANIFEST_BYTES = 2**20


def locked() -> InvalidInput:
    return InvalidInput("It is protected by a password. Open it, and save a copy without one.")


def refuse_foreign(start: bytes) -> None:
    for pattern, what, way_out in _BY_START:
        if re.match(pattern, start, re.DOTALL):
            raise _not_read(what, way_out)


def refuse_foreign_zip(archive: zipfile.ZipFile) -> None:
    """OpenDocument and Numbers files are zips, and so is a locked .ods."""
    names = archive.namelist()
    if "Index/Document.iwa" in names:
        raise _not_read("an Apple Numbers document", "Export it as .xlsx or CSV.")
    if _MANIFEST in names:
        with archive.open(_MANIFEST) as file:
            manifest = file.read(_MANIFEST_BYTES)
        if b"encryption-data" in manifest:
            raise locked()
        if b"opendocument" in manifest and b"opendocument.spreadsheet" not in manifest:
            raise _not_read("an OpenDocument text or presentation", _AS_CSV)


def why_no_workbook(path: Path) -> InvalidInput | None:
    """For a file that failed as a workbook. Office keeps many things in the container of .xls."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:

        def has(stream: str) -> bool:
            return data.find(stream.encode("utf-16-le")) >= 0

        if has("DRMEncryptedDataSpace"):
            return _not_read("a workbook under rights management", "Save a copy without the label.")
        if has("EncryptedPackage") or has("EncryptionInfo") or _LOCKED_XLS.search(data):
            return locked()
        return next((_not_read(what, _AS_CSV) for s, what in _BY_STREAM.items() if has(s)), None)


def _not_read(what: str, way_out: str) -> InvalidInput:
    return InvalidInput(f"It is {what}, which is not read. {way_out}")
