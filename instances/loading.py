"""Combine inputs of any kind into one instance."""

import hashlib
from pathlib import Path
from typing import Any

from voltway.instances.base import Instance
from voltway.instances.build_network import build_network
from voltway.instances.build_swap import build_swap
from voltway.instances.decoding import decode, name_of, read_bytes
from voltway.instances.formats.dat import DatReader
from voltway.instances.formats.tntp import read_tntp
from voltway.instances.lookup import Lookup
from voltway.instances.overrides import Overrides, override_blocks
from voltway.instances.pool import Pool


def load(*inputs: Any, set: Overrides | None = None) -> Any:
    """Read and combine the inputs."""
    if len(inputs) == 1 and isinstance(inputs[0], Instance) and not set:
        return inputs[0]
    pool, hashes = Pool(), {}

    def read_text(path: Path) -> str:
        data = read_bytes(path)
        hashes[str(path)] = hashlib.sha256(data).hexdigest()
        return decode(data, name_of(path))

    for each in inputs:
        path = Path(__file__).parent / "data" / f"{each}.dat"
        path = path if path.is_file() else Path(each)
        if path.suffix == ".tntp":
            pool.add_input(read_tntp(read_text(path), name_of(path)))
        else:
            pool.add_input(DatReader(read_text).read(path, str(each)))
    for block in override_blocks(set or ()):
        pool.add_input([block])
    return (build_network if pool.job() == "network" else build_swap)(Lookup(pool), hashes)
