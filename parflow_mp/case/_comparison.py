"""Whether two cases mean the same, and the key at which they do not."""

import dataclasses
import hashlib
import math
import tomllib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from parflow_mp._errors import InputError
from parflow_mp._schedule import Schedule
from parflow_mp.case._case import _validate
from parflow_mp.case._keys import BadKey, Key, describe, join_key
from parflow_mp.case._values import below

Digests = dict[str, dict[str, Any]]  # the size and the SHA-256 of each file, by the key that names it


def input_digests(case_text: str) -> Digests:
    return {key: _digest(Path(table["file"])) for key, table in _file_tables(tomllib.loads(case_text), ())}


def first_change(
    old_text: str, old_digests: Digests, new_text: str, free: Collection[str], until: float = math.inf
) -> str | None:
    """Words on the first difference in meaning, leaving out the `free` keys, and forcing after `until`.

    Files count by their contents. A time series may have gained rows.
    """
    old, new = tomllib.loads(old_text), tomllib.loads(new_text)
    for tables in (old, new):
        for name in tables.keys() & free:
            del tables[name]
    new_files = dict(_file_tables(new, ()))
    for key, table in _file_tables(old, ()):
        if key not in new_files:
            return f"{key} was read from {table['file']}, and is no longer"
        table["file"] = path = new_files[key]["file"]
        if (digest := old_digests.get(key)) is not None:
            is_series = "column" in table and key.split(".")[0] in ("flow", "solutes")
            if _digest(Path(path), digest["bytes"] if is_series else None) != digest:
                return f"{key} is read from {path}, whose contents are not those of the earlier run"
    if old == new:
        return None
    try:
        with below():
            models = _validate(old, Path()), _validate(new, Path())
        changed = next(_differences(*models, (), free, until), None)
    except BadKey as error:  # the old tables do not fit the new files
        changed = error.key
    return None if changed is None else _worded(old, new, changed)


def _file_tables(value: Any, key: Key) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(value, dict) and isinstance(value.get("file"), str):
        yield join_key(key), value
    for part, item in _items(value).items():
        yield from _file_tables(item, (*key, part))


def _digest(path: Path, most: int | None = None) -> dict[str, Any]:
    """Of a file, or of its first bytes; of a folder, over its files in order."""
    digest, size = hashlib.sha256(), 0
    try:
        for member in sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]:
            with member.open("rb") as file:
                while block := file.read(2**20 if most is None else min(2**20, most - size)):
                    digest.update(block)
                    size += len(block)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return {"bytes": size, "sha256": digest.hexdigest()}


def _items(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, BaseModel):
        return {field.alias or name: getattr(value, name) for name, field in type(value).model_fields.items()}
    return value if isinstance(value, dict) else dict(enumerate(value)) if isinstance(value, list) else {}


def _differences(old: Any, new: Any, key: Key, free: Collection[str], until: float) -> Iterator[Key]:
    if join_key(key) in free:
        return
    if key == ("transport",) and (old is None) != (new is None):  # a table that is left out has its defaults
        old, new = old or type(new)(), new or type(old)()
    before, after = _items(old), _items(new)
    if before and type(old) is type(new):
        yield from ((*key, part) for part in {**before, **after} if (part in before) != (part in after))
        for part in filter(after.__contains__, before):
            yield from _differences(before[part], after[part], (*key, part), free, until)
        if key == ("solutes",) and list(before) != list(after):  # the order of columns in series.csv
            yield key
    elif not _same(old, new, until):
        yield key


def _same(old: Any, new: Any, until: float) -> bool:
    if isinstance(old, int | float) and isinstance(new, int | float):
        return math.isclose(old, new, rel_tol=1e-13)
    if type(old) is not type(new):
        return False
    if isinstance(old, Schedule):
        times = {0.0, *(end for end in (*old.ends, *new.ends) if end < until)}
        return all(_same(old.after(time), new.after(time), until) for time in times)
    if isinstance(old, np.ndarray):
        return np.array_equal(old, new)
    if isinstance(old, tuple | list):
        return len(old) == len(new) and all(_same(a, b, until) for a, b in zip(old, new, strict=True))
    if isinstance(old, dict | BaseModel):
        return next(_differences(old, new, ("",), (), until), None) is None if old else not new
    if dataclasses.is_dataclass(old):
        names = [field.name for field in dataclasses.fields(old) if field.compare]
        return all(_same(getattr(old, name), getattr(new, name), until) for name in names)
    return bool(old == new)


def _worded(old: dict[str, Any], new: dict[str, Any], key: Key) -> str:
    """Name the key as far down as the two cases differ in one place only."""
    before, after = old, new
    for part in key:
        before, after = _items(before).get(part, {}), _items(after).get(part, {})
    while _items(before).keys() == _items(after).keys():
        parts = [part for part in _items(before) if before[part] != after[part]]
        if len(parts) != 1 or not isinstance(before, dict):
            break
        key, before, after = (*key, parts[0]), before[parts[0]], after[parts[0]]
    name = join_key(key)
    was, now = (
        describe(tables, key).removeprefix(name).removeprefix(" = ") or "not set" for tables in (old, new)
    )
    return f"{name} was {was}, and is now {now}"
