"""Type-check the examples and the docs' Python blocks, as a user's editor would.

MISUSES must be rejected, and each model's transform must have its own type.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MISUSES = """
from typing import assert_type
import zacreg

assert_type(zacreg.register([], []).transform, zacreg.RigidTransform)
assert_type(zacreg.register([], [], "affine").transform, zacreg.AffineTransform)
assert_type(zacreg.register([], [], model="nonrigid").alternatives[0].transform, zacreg.Warp)
assert_type(zacreg.Registrar("nonrigid").register([], []).transform, zacreg.Warp)
assert_type(zacreg.find_all([], [])[0].transform, zacreg.RigidTransform)
assert_type(zacreg.fit([], [], "affine", outliers=False).transform, zacreg.AffineTransform)
zacreg.register([], [], model="rigd")  # type: ignore[call-overload]
zacreg.register([], [], effort="most")  # type: ignore[call-overload]
zacreg.register([], [], "nonrigid").transform.rotation  # type: ignore[attr-defined]
zacreg.match([], [], method="cpd")  # type: ignore[arg-type]
zacreg.regster  # type: ignore[attr-defined]
"""


def code_of(page: Path) -> str:
    """The page with all but its Python blanked, so that errors give its own line numbers."""
    parts = re.split(r"^```python\n(.*?)^```", page.read_text("utf-8"), flags=re.M | re.S)
    blanks = ["\n" * (part.count("\n") + 1) for part in parts[:-1:2]]
    return "".join(blank + block for blank, block in zip(blanks, parts[1::2], strict=True))


with tempfile.TemporaryDirectory() as folder:
    Path(folder, "misuses.py").write_text(MISUSES)
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        Path(folder, f"page_{page.stem.replace('-', '_')}.py").write_text(code_of(page), "utf-8")
    # A page reuses its names, as a notebook does.
    options = "--allow-untyped-defs", "--allow-redefinition-new", "--local-partial-types"
    command = [sys.executable, "-m", "mypy", *options, folder, "examples"]
    sys.exit(subprocess.run(command, cwd=ROOT, check=False).returncode)
