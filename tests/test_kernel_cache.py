"""numba's cache must notice a change to a step that lives in another file than its kernel."""

import subprocess
import sys

PART = "from ucsim.arrays import step\n\n@step\ndef part(x):\n    return x + {}\n"
WHOLE = """
from part import part
from ucsim.arrays import joining_kernel

@joining_kernel(part)
def whole(x):
    return 2 * part(x)

print(whole(1))
"""


def test_a_joining_kernel_follows_its_parts(tmp_path):
    (tmp_path / "whole.py").write_text(WHOLE)
    for added in (1, 20):
        (tmp_path / "part.py").write_text(PART.format(added))
        printed = subprocess.run([sys.executable, "whole.py"], cwd=tmp_path, capture_output=True, text=True, check=True)
        assert int(printed.stdout) == 2 * (1 + added)
