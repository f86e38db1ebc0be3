"""The ready-to-run studies that come with calm, and copying one to start from."""

import re
from itertools import takewhile
from pathlib import Path

from calm.errors import InputError
from calm.study.inputs import named_paths
from calm.study.study_file import read_study_file
from scenario_trees.errors import suggestion
from scenario_trees.files import replacing


def examples_folder() -> Path:
    """`models/` is inside this package in a wheel, and at the top of a checkout."""
    here = Path(__file__).parent
    return here / "models" if (here / "models").is_dir() else here.parents[1] / "models"


def list_examples(source: Path) -> dict[str, str]:
    """Each study's name, and the first sentence of its opening comment."""
    descriptions = {}
    for path in sorted(source.glob("*.toml")):
        lines = path.read_text(encoding="utf-8").splitlines()
        opening = takewhile(lambda line: line.startswith("#"), lines)
        comment = " ".join(line.lstrip("# ") for line in opening)
        descriptions[path.stem] = re.split(r"(?<! et al)\.(?: |$)", comment)[0]
    return descriptions


def copy_example(source: Path, name: str, folder: Path, *, force: bool = False) -> list[Path]:
    """Copy a study and the files that it names. Nothing is written if a file would be lost."""
    name, known = name.removesuffix(".toml"), list_examples(source)
    if name not in known:
        raise InputError(f"there is no study called '{name}'. {suggestion(name, known)}")
    _, tables = read_study_file(source / f"{name}.toml")
    contents = {
        folder / written: (source / written).read_bytes()
        for written in (f"{name}.toml", *named_paths(tables))
        if (source / written).resolve().is_relative_to(source.resolve())
        and (source / written).is_file()
    }
    for target, content in contents.items():
        if target.exists() and not (target.is_file() and (force or target.read_bytes() == content)):
            raise InputError(
                "already exists, with other content. Choose another folder, or replace it with "
                "--force.",
                file=target,
            )
    for target, content in contents.items():
        with replacing(target) as scratch:
            scratch.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(content)
    return list(contents)
