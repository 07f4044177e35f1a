"""A case file of ours or of another tool, told apart by its content.

The other tools' readers are imported only when they are needed, since they bring pandas with them.
"""

from collections.abc import Collection
from pathlib import Path

from ucsim.errors import InputError
from ucsim.formats.archives import ZIP_SIGNATURE
from ucsim.formats.case_file import ReadCase, case_from
from ucsim.formats.documents import only_document
from ucsim.formats.peers.matpower.matrices import is_matpower_text
from ucsim.formats.text import decoded, read_bytes

_NETCDF_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def read_any_case(path: Path, without: Collection[str] = ()) -> ReadCase:
    """`without` names what to leave out of another tool's case."""
    data = None if path.is_dir() else read_bytes(path)
    if data is None or data.startswith(_NETCDF_SIGNATURES):
        from ucsim.formats.peers.pypsa.reader import read_pypsa

        return read_pypsa(path, data, without).finished()
    if data.startswith(ZIP_SIGNATURE):
        raise InputError(f"{path}: a zip archive or a workbook is not a case; unpack it, or see `ucsim import`")
    text = decoded(data, path)
    if not text.lstrip().startswith("{") and is_matpower_text(text):
        raise InputError(
            f"{path}: a MATPOWER case has a network and generators, but only one hour of load; "
            f"make a case of it with `ucsim import {path} --load HISTORY`"
        )
    document = only_document(text, path)
    keys = set(document) if isinstance(document, dict) and "thermal_generators" not in document else set()
    if "elements" in keys:
        from ucsim.formats.peers.egret.reader import read_egret

        return read_egret(path, document, without).finished()
    if keys & {"Parameters", "Buses", "Generators"}:
        from ucsim.formats.peers.unitcommitment_jl.reader import read_unitcommitment_jl

        return read_unitcommitment_jl(path, document, without).finished()
    return ReadCase(case_from(document, path), [], [], [])
