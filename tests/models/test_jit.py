import gc
import tempfile

import numba
import numpy as np
import pytest

from voltway.models import jit


def test_without_a_home_kernels_are_cached_in_a_private_temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "not a folder").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "not a folder"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    home = jit._cache_folder.__wrapped__().parent
    assert home.parent == tmp_path

    home.chmod(0o777)
    assert jit._cache_folder.__wrapped__() is None


def test_a_step_is_compiled_once_and_only_its_kernel_gets_machine_code(monkeypatch):
    monkeypatch.setattr(jit, "_cache_folder", lambda: None)

    @jit.inner
    def capped(values, at):
        return min(values[at], 4.0)

    @jit.allocating
    def blank(size):
        return np.zeros(size)

    @jit.kernel
    def picked(values, places, size):
        found = blank(size)
        found[0], found[1] = capped(values, 0), capped(values, 1)
        found[2] = capped(values, places[0])
        return found

    values, places = np.array([1.0, 5.0, 3.0]), np.array([2], np.int32)
    assert picked(values, places, 4).tolist() == [1, 4, 3, 0]
    with pytest.raises(ValueError, match="negative dimensions"):
        picked(values, places, -1)
    [step] = capped.overloads.values()
    assert not step.library.get_pointer_to_function(step.fndesc.mangled_name)

    # Other programs' use of numba is as it was.
    assert gc.isenabled()
    assert numba.njit(lambda size: min(np.zeros(size).sum(), 4.0))(3) == 0
