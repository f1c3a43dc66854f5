"""The kernel cache, in a copy of the package that has a kernel built on routines in subfolders."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core.caching import FunctionCache

import study
from study.linalg.simd.cache import KernelCache

JIT = "study.linalg.simd.jit"
MODULES = {
    "low/__init__.py": "",
    "low/deep/__init__.py": "",
    "low/deep/base.py": f"from {JIT} import routine\n@routine\ndef base():\n    return 1\n",
    "low/middle.py": f"from .deep import (\n    base,\n)\nfrom {JIT} import routine\n"
    "@routine\ndef middle():\n    return base.base()\n",
    "top.py": f"from {JIT} import kernel\nfrom study.linalg.low.middle import middle\n"
    "@kernel\ndef top(x):\n    return x + middle()\n",
}
IMPORT = "from study.linalg.top import top"
CALL = "print(top(10), 'loaded' if top.stats.cache_hits else 'compiled')"
FULL_DISK = "import os\ndef fail(*_): raise OSError(28, 'No space left on device')\nos.replace = fail"


class Copy:
    def __init__(self, folder):
        self.folder, self.linalg = folder, folder / "study" / "linalg"
        shutil.copytree(Path(study.__file__).parent, folder / "study", ignore=lambda *_: ["__pycache__"])
        for name, text in MODULES.items():
            (self.linalg / name).parent.mkdir(exist_ok=True)
            (self.linalg / name).write_text(text)

    def run(self, *lines, **variables):
        env = os.environ | {"NUMBA_CACHE_DIR": str(self.folder / "cache")} | variables
        command = [sys.executable, "-B", "-c", "\n".join([*(lines or [IMPORT]), CALL])]
        done = subprocess.run(command, cwd=self.folder, env=env, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    def entries(self):
        return [path for path in (self.folder / "cache").rglob("*") if path.is_file()]

    def edit(self):
        path = self.linalg / "low/deep/base.py"
        path.write_text(path.read_text().replace("return 1", "return 2"))


@pytest.fixture
def copy(tmp_path):
    return Copy(tmp_path)


def test_a_damaged_or_unreadable_entry_is_a_miss(copy):
    assert [copy.run(), copy.run()] == ["11 compiled", "11 loaded"]
    (entry,) = copy.entries()
    whole = entry.read_bytes()
    for damaged in (b"", whole[:-100], whole[:1000] + bytes([whole[1000] ^ 1]) + whole[1001:]):
        entry.write_bytes(damaged)
        assert copy.run() == "11 compiled"
    assert copy.run() == "11 loaded"
    entry.unlink()
    entry.mkdir()
    assert copy.run() == "11 compiled"


def test_a_change_in_a_subfolder_is_seen_even_after_a_failed_write(copy):
    copy.run()
    copy.edit()
    assert copy.run(FULL_DISK, IMPORT) == "12 compiled"
    assert [copy.run(), copy.run()] == ["12 compiled", "12 loaded"]
    assert len(copy.entries()) == 1


@pytest.mark.parametrize("loaded", ["top", "low.middle"])
def test_old_code_in_a_process_is_not_saved_as_that_of_a_new_source(copy, loaded):
    upgrade = "p = Path('study/linalg/low/deep/base.py'); p.write_text(p.read_text().replace('n 1', 'n 2'))"
    assert (
        copy.run(f"import study.linalg.{loaded}; from pathlib import Path", upgrade, IMPORT) == "11 compiled"
    )
    assert copy.run() == "12 compiled"


def test_two_kinds_of_processor_share_a_cache(copy):
    found = [copy.run(**kind) for kind in ({}, {"NUMBA_CPU_NAME": "generic"}) * 2]
    assert found == ["11 compiled", "11 compiled", "11 loaded", "11 loaded"]


def test_numbas_private_interface_is_as_the_cache_assumes():
    def add(x):
        return x + 1

    compiled, cache = numba.njit(add), KernelCache(add, "source")
    assert isinstance(numba.njit(cache=True)(add)._cache, FunctionCache)
    for name in ("load_overload", "save_overload"):
        assert len(inspect.signature(getattr(FunctionCache, name)).parameters) == 3
    codegen = compiled.targetctx.codegen()
    assert {"signature", codegen.magic_tuple()} <= set(cache._index_key("signature", codegen))
    assert all(
        hasattr(cache._impl, name) for name in ("reduce", "rebuild", "check_cachable", "filename_base")
    )


def test_bounds_checked_code_has_names_of_its_own(tmp_path):
    copy = Copy(tmp_path)
    runs = [copy.run(NUMBA_BOUNDSCHECK=flag) for flag in "0110"]
    assert runs == ["11 compiled", "11 compiled", "11 loaded", "11 loaded"]
