"""Install this checkout into .venv, then run a command there. Needs only Python 3.11 or later.

python run.py demo           any breathsync command, with its options
python run.py test [ARGS]    the tests; ARGS go to pytest
python run.py lint           ruff, mypy and the import-direction check
python run.py validate       measure docs/validation/ again, and renew the figures that quote it
python run.py benchmark      measure the figures of docs/performance.md again, and rewrite it
"""

import compileall
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
SOURCES = ("dsp", "stream", "dashboard", "tools")


def program(name: str) -> str:
    return str(PROGRAMS / (f"{name}.exe" if os.name == "nt" else name))


def set_up(step: list[str], cure: str) -> None:
    if subprocess.run(step, cwd=ROOT, stdout=sys.stderr).returncode:
        sys.exit(f"Set-up failed at: {' '.join(step)}\n{cure}")


def install(*, for_development: bool) -> None:
    """Install unless .venv already matches the project's settings and list of files."""
    files = sorted(
        f"{path.relative_to(ROOT)} {path.stat().st_mtime_ns}"
        for folder in SOURCES
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    )
    state = "\n".join([str(ROOT), (ROOT / "pyproject.toml").read_text(encoding="utf-8"), *files])
    target = ".[dev]" if for_development else ".[study]"
    stamp = ENVIRONMENT / "installed.txt"
    installed = stamp.read_text(encoding="utf-8") if stamp.exists() and (ROOT / "build").exists() else ""
    if installed in (f"{target}\n{state}", f".[dev]\n{state}"):
        return
    online = "Check the connection to the package index, then run this again."
    if not Path(program("uv")).exists():
        print("Setting up .venv. This takes a minute, once.", file=sys.stderr)
        set_up(
            [sys.executable, "-m", "venv", str(ENVIRONMENT)],
            "On Debian or Ubuntu, install the package python3-venv.",
        )
        set_up([program("python"), "-m", "pip", "install", "--quiet", "uv>=0.8"], online)
    uv = [program("uv"), "pip", "install", "--quiet", "--python", program("python")]
    uv += ["--compile-bytecode"] * sys.dont_write_bytecode
    set_up([*uv, "--reinstall-package", "breathsync", "--editable", target], online)
    peers = [*uv, "--requirements", "pyproject.toml", "--extra", "compiled-peers"]
    if for_development and subprocess.run(peers, cwd=ROOT, capture_output=True).returncode:
        print("pyunicorn could not be built (it needs a C compiler), so its comparisons will skip.", file=sys.stderr)
    # uv compiles only what it has copied. Where Python may write no bytecode, every start would compile these.
    compileall.compile_dir(ROOT / "build", quiet=2)
    stamp.write_text(f"{target}\n{state}", encoding="utf-8")


def hand_over(command: list[str]) -> int:
    """Run a command that handles Ctrl-C itself."""
    if os.name != "nt":
        os.execv(command[0], command)
    child = subprocess.Popen(command)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    return child.wait()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this file runs before anything checks the version
        sys.exit(f"breathsync needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    task = arguments[0] if arguments else ""
    install(for_development=task in ("test", "lint", "validate", "benchmark"))
    if task == "test":
        os.chdir(ROOT)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The workers already fill the cores.
        return hand_over([program("pytest"), *(arguments[1:] or ["--numprocesses", "3"])])
    if task == "lint":
        checks = [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]]
        return max(subprocess.run([program(name), *rest], cwd=ROOT).returncode for name, *rest in checks)
    if task == "validate":
        uv = [program("uv"), "pip", "install", "--quiet", "--python", program("python")]
        set_up(
            [*uv, "--requirements", "pyproject.toml", "--extra", "more-peers"],
            "Check the connection, then run this again.",
        )
    if module := {"validate": "validation", "benchmark": "benchmark"}.get(task):
        os.chdir(ROOT)
        os.environ["PYTHONPATH"] = str(ROOT / "tests")
        return hand_over([program("python"), "-m", module, *arguments[1:]])
    return hand_over([program("breathsync"), *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
