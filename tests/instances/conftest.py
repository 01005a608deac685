import pytest

from voltway.instances import load
from voltway.instances.errors import InputError


@pytest.fixture
def file(tmp_path):
    """Write text or bytes to a named file, and return its path."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def refusal():
    """The message with which `load` refuses its inputs."""

    def message(*inputs, **options):
        with pytest.raises(InputError) as caught:
            load(*inputs, **options)
        return str(caught.value)

    return message
