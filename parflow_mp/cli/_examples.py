"""The case files that come with the package, and the data files beside them."""

import sys
import tomllib
from pathlib import Path

from parflow_mp._errors import InputError
from parflow_mp._shipped import copy_files, shipped_folder


def example_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("meshes").glob("*.toml"))}


def give_example(name: str | None, folder: Path | None) -> None:
    """Print the case, or write it and the files that it reads into `folder`."""
    import tomli_w

    from parflow_mp.cluster._leaves import leaves_named

    path = _find(name)
    data = sorted(set(map(Path, leaves_named("file", tomllib.loads(path.read_text("utf-8"))).values())))
    if folder is not None:
        copy_files(path.parent, [Path(path.name), *data], folder)
        print(folder / path.name)
        return
    text = path.read_bytes()  # a TOML file is UTF-8 whatever the terminal's encoding
    for file in data:  # so that the printed case runs from any folder
        place = tomli_w.dumps({"file": str(path.parent / file)}).strip()
        text = text.replace(f'file = "{file}"'.encode(), place.encode())
    sys.stdout.buffer.write(text)


def _find(name: str | None) -> Path:
    files = example_files()
    if name is not None and (path := files.get(name.removesuffix(".toml"))):
        return path
    width = max(map(len, files))
    rows = [f"  {stem:<{width}}  {_title(path)}" for stem, path in files.items()]
    fault = "name an example" if name is None else f'there is no example "{name}"'
    raise InputError("\n".join([f"{fault}. The examples are:", *rows]))


def _title(path: Path) -> str:
    first = path.read_text(encoding="utf-8").partition("\n")[0]
    return first.lstrip("# ") if first.startswith("#") else ""
