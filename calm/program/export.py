"""Writing a program for another solver, in the format that the file's suffix names."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from calm.errors import InputError
from calm.program.listing import to_listing
from calm.program.lp import lp_lines
from calm.program.mps import mps_lines
from calm.program.smps.write import smps_lines
from calm.program.staged import StagedProgram
from scenario_trees.files import PathLike, replacing


def write_program(
    program: StagedProgram, path: PathLike, comments: Sequence[str] = ()
) -> list[Path]:
    """Write .mps, .lp, or .cor with .tim and .sto beside it. Gives the files written."""
    files = _contents(program, Path(path), comments)
    with ExitStack() as stack:  # no file is replaced until all are written
        for target, lines in files.items():
            scratch = stack.enter_context(replacing(target))
            with scratch.open("w", encoding="ascii", newline="\n") as stream:
                stream.writelines(f"{line}\n" for line in lines)
    return list(files)


def _contents(
    program: StagedProgram, path: Path, comments: Sequence[str]
) -> dict[Path, Iterator[str]]:
    match path.suffix.lower():
        case ".mps":
            return {path: mps_lines(to_listing(program), comments)}
        case ".lp":
            return {path: lp_lines(to_listing(program), comments)}
        case ".cor":
            core, time, stoch = smps_lines(program, comments)
            return {path: core, path.with_suffix(".tim"): time, path.with_suffix(".sto"): stoch}
    raise InputError("is in no known format. End its name with .mps, .lp or .cor.", file=path)
