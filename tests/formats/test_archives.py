"""Gzipped and zipped files, and the limit on what they unpack to."""

import gzip
import io
import struct
import tracemalloc
import zipfile

import pytest
from support import CASES

import ucsim
from ucsim.scenarios.fitting.history import History

LOAD = (CASES / "tables" / "load.csv").read_text()
HEADER, *ROWS = LOAD.splitlines(keepends=True)
LIMIT = 2**25


def zipped(files, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def mw_of(path):
    return History(path).read([]).actual.mw.tolist()


def test_a_gzipped_history_and_case(saved):
    assert mw_of(saved(gzip.compress(LOAD.encode()), "load.csv.gz")) == mw_of(saved(LOAD, "load.csv"))
    packed = saved(gzip.compress((CASES / "tree1.json").read_bytes()), "tree1.json.gz")
    assert ucsim.load_case(packed) == ucsim.load_case(CASES / "tree1.json")


def test_the_tables_of_an_archive_are_joined(saved):
    days = {f"feb/{day:02}.csv": HEADER + "".join(ROWS[24 * day : 24 * day + 24]) for day in reversed(range(8))}
    archive = saved(zipped(days | {"README.txt": "Our meters", "__MACOSX/._00.csv": "\0\1"}), "load.zip")
    with pytest.warns(UserWarning, match="hold no such table: 'README.txt'$"):
        assert mw_of(archive) == mw_of(saved(LOAD, "load.csv"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped({"a.csv": LOAD, "b.csv": LOAD.replace("load_mw", "wind_mw")}), "have different columns"),
        (
            zipped({"a.csv": LOAD, "b.csv": HEADER + "".join(ROWS[:4]) + ROWS[4].strip() + "?\n"}),
            "b.csv, row 6, column",
        ),
        (zipped({"a.zip": zipped({"a.csv": LOAD})}), "an archive within an archive"),
        (zipped({"a.csv": LOAD}, zipfile.ZIP_BZIP2), "unpack it first"),
        (zipped({}) + b" ", "found no table"),
        (zipped({"a.csv": LOAD})[:-30], "an archive that can be read"),
        (gzip.compress(LOAD.encode())[:-30], "an archive that can be read"),
    ],
    ids=range(7),
)
def test_what_is_wrong_with_an_archive_is_named(saved, content, words):
    with pytest.raises(ucsim.InputError, match=words):
        mw_of(saved(content, "load.zip"))


def understated(archive):
    """The archive's directory says that its one file has 10 bytes."""
    size = archive.rindex(b"PK\x01\x02") + 24
    return archive[:size] + struct.pack("<I", 10) + archive[size + 4 :]


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda data: zipped({"a.csv": data}),
        lambda data: understated(zipped({"a.csv": data})),
        lambda data: understated(zipped({"xl/workbook.xml": data})),
    ],
    ids=["gzip", "zip", "zip with a false size", "workbook with a false size"],
)
def test_what_unpacks_past_the_limit_is_refused_without_being_held(saved, monkeypatch, pack):
    monkeypatch.setattr("ucsim.model.limits.MOST_FILE_BYTES", LIMIT)
    file = saved(pack(bytes(LIMIT + 1)), "large")
    tracemalloc.start()
    try:
        with pytest.raises(ucsim.InputError, match="unpacks to more than the limit"):
            mw_of(file)
        assert tracemalloc.get_traced_memory()[1] < LIMIT / 4
    finally:
        tracemalloc.stop()
