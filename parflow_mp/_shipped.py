"""The folders of the checkout that an installed package holds a copy of: meshes and slurm."""

from collections.abc import Sequence
from pathlib import Path

from parflow_mp._errors import InputError


def shipped_folder(name: str) -> Path:
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name


def write_scripts(folder: Path) -> None:
    source = shipped_folder("slurm")
    copy_files(source, [Path(path.name) for path in sorted(source.glob("*.s*"))], folder)


def copy_files(source: Path, names: Sequence[Path], folder: Path) -> None:
    """The copies can be edited, even if the installation is read-only. No file of the user's is replaced."""
    try:
        for name in names:
            if (folder / name).exists() and (folder / name).read_bytes() != (source / name).read_bytes():
                raise InputError(f"{folder / name} exists already, and differs; choose another folder")
        for name in names:
            if not (copy := folder / name).exists():
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.touch(0o777 if (source / name).read_bytes().startswith(b"#!") else 0o666)
                copy.write_bytes((source / name).read_bytes())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
