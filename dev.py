"""Set up an environment in .venv, then run the demo or the tests. Needs only Python 3.11+.

python dev.py demo
python dev.py test [pytest options]
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TASKS = {
    "demo": (".", ["skcompound", "demo"]),
    "test": (".[dev]", ["pytest", "-n", "auto"]),
}


def install(requirement: str) -> None:
    """Install the checkout, unless these requirements are there already."""
    digest = hashlib.sha256(requirement.encode() + (ROOT / "pyproject.toml").read_bytes())
    stamp = ENVIRONMENT / f"installed-{digest.hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing {requirement} into {ENVIRONMENT} ...", flush=True)
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    if subprocess.call([PYTHON, "-m", "pip", "install", "-q", "-e", requirement], cwd=ROOT):
        sys.exit("The installation failed; pip's message is above.")
    stamp.touch()


def main() -> None:
    """Run the task that the command line names."""
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    requirement, command = TASKS[sys.argv[1]]
    install(requirement)
    # The tests run in one process for each core already.
    variables = {"OMP_NUM_THREADS": "1", **os.environ}
    sys.exit(subprocess.call([PYTHON, "-m", *command, *sys.argv[2:]], cwd=ROOT, env=variables))


if __name__ == "__main__":
    main()
