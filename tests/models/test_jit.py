import tempfile

import numba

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
