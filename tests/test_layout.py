"""The source stays easy to find one's way in."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent
SOURCE = [file for folder in ("ucsim", "agents", "policies", "scenarios") for file in (ROOT / folder).rglob("*.py")]


def test_no_folder_is_crowded():
    sizes = Counter(file.parent for file in SOURCE if file.name != "__init__.py")
    assert sizes.most_common(1)[0][1] <= 18, sizes.most_common(1)


def test_no_two_public_classes_share_a_name():
    statements = (node for file in SOURCE for node in ast.parse(file.read_text(encoding="utf-8")).body)
    names = Counter(node.name for node in statements if isinstance(node, ast.ClassDef) and node.name[0] != "_")
    assert names.most_common(1)[0][1] == 1, names.most_common(1)
