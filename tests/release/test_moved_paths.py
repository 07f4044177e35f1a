"""The table of moved modules and renamed classes, tried on a toy package that is pickled and then rearranged."""

import pickle
import subprocess
import sys
from importlib import import_module, invalidate_caches
from pkgutil import resolve_name

import pytest

from ucsim.compatibility import DISCARDED, MOVED, keep_importable

UNIT = "class {}:\n    def doubled(self):\n        return 2 * self.mw\n"


@pytest.fixture
def install(tmp_path_factory, monkeypatch):
    """Each call replaces the package `toy` with a version that has these files and this table."""
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]

    def install(files, moved=None):
        folder = tmp_path_factory.mktemp("version")
        for name, text in ({"__init__.py": ""} | files).items():
            (folder / "toy" / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / "toy" / name).write_text(text)
        forget()
        monkeypatch.syspath_prepend(folder)
        invalidate_caches()
        keep_importable(moved or {})

    yield install
    forget()


@pytest.mark.parametrize(
    ("files", "moved"),
    [
        pytest.param({"new.py": UNIT.format("Unit")}, {"toy.fleet.old": "toy.new"}, id="its package is gone"),
        pytest.param(
            {"new.py": UNIT.format("Unit"), "fleet/__pycache__/old.pyc": ""},
            {"toy.fleet.old": "toy.new"},
            id="bytecode is left behind",
        ),
        pytest.param(
            {"fleet/__init__.py": "", "fleet/old.py": UNIT.format("Generator")},
            {"toy.fleet.old:Unit": "toy.fleet.old:Generator"},
            id="renamed in place",
        ),
        pytest.param(
            {"fleet/__init__.py": "", "fleet/old/__init__.py": "", "fleet/old/units.py": UNIT.format("Unit")},
            {"toy.fleet.old:Unit": "toy.fleet.old.units:Unit"},
            id="its module became a package",
        ),
        pytest.param(
            {"new.py": "class Unit: ...", "other.py": UNIT.format("Generator")},
            {"toy.fleet.old": "toy.new", "toy.fleet.old:Unit": "toy.other:Generator"},
            id="a name wins over its module",
        ),
        pytest.param(
            {"newest.py": UNIT.format("Generator")},
            {"toy.fleet.old": "toy.new", "toy.new": "toy.newest", "toy.newest:Unit": "toy.newest:Generator"},
            id="moved twice and renamed",
        ),
    ],
)
def test_a_pickle_opens_after_a_move(install, files, moved):
    install({"fleet/__init__.py": "", "fleet/old.py": UNIT.format("Unit")})
    unit = import_module("toy.fleet.old").Unit()
    unit.mw = 21
    stored = pickle.dumps(unit)
    install(files)
    with pytest.raises((ImportError, AttributeError)):
        pickle.loads(stored)
    install(files, moved)
    assert pickle.loads(stored).doubled() == 42


def test_a_class_that_is_gone_keeps_its_attributes(install):
    install({"old.py": "import collections\nRow = collections.namedtuple('Row', 'a b')\nclass Tables: ..."})
    old = import_module("toy.old")
    tables = old.Tables()
    tables.prices, tables.row = [30.0], old.Row(1, 2)
    stored = pickle.dumps(tables)
    install({}, {"toy.old:Tables": DISCARDED, "toy.old:Row": DISCARDED})
    assert pickle.loads(stored).prices == [30.0]


def test_only_listed_paths_resolve_and_only_when_asked_for(install):
    install({"new.py": UNIT.format("Unit")}, {"toy.old": "toy.new"})
    old = import_module("toy.old")
    assert "toy.new" not in sys.modules
    assert old.Unit is sys.modules["toy.new"].Unit
    assert not hasattr(old, "Line")
    with pytest.raises(ModuleNotFoundError):
        import_module("toy.older")


def test_importing_ucsim_applies_a_table_whose_paths_exist_and_loads_little():
    for old, new in MOVED.items():
        target = resolve_name(new)
        assert ":" not in old or resolve_name(old) is target
    script = "import sys, ucsim; print(*sys.modules, *(type(finder).__module__ + ':hook' for finder in sys.meta_path))"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "ucsim.compatibility:hook" in loaded
    assert not loaded & {"ray", "highspy", "numba", "pydantic"}
