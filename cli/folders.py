"""The folder that a command writes to."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

# Says which inputs a default folder belongs to.
_OWNER = ".inputs"


@contextmanager
def output_folder(out: Path | None, *inputs: str) -> Iterator[Path]:
    """`out`, or else one under ``plantbench-runs`` that is named after the inputs.

    Other inputs of the same names, such as another month's ``log.csv``, get ``log-2``.
    """
    if out is not None:
        yield out
        return
    paths = [Path(each).resolve() for each in inputs]
    name = re.sub(r"[^\w+-]", "_", "+".join(path.stem for path in paths))[:80] or "run"
    here = Path.cwd().resolve()  # relative paths stay the same in a checkout that has moved
    owner = json.dumps([os.path.relpath(p) if p.drive == here.drive else str(p) for p in paths])
    folders = (Path("plantbench-runs", name + f"-{n}" * (n > 1)) for n in count(1))
    folder = next(
        each
        for each in folders
        if not os.path.isfile(each / _OWNER) or (each / _OWNER).read_bytes() == owner.encode()
    )
    try:
        yield folder
    finally:
        with suppress(OSError):  # bad input makes no folder
            (folder / _OWNER).write_bytes(owner.encode())
