"""The `calm` command. Nothing numerical is imported until a command needs it."""

import gc
import sys
from collections.abc import Sequence

import typer

from calm.cli import commands
from calm.cli.failures import reported

app = typer.Typer(
    help="Asset-liability management by multistage stochastic programming.\n\n"
    "Start with `calm new us_fund`, then `calm solve us_fund.toml --out plan.html`.",
    epilog="Exit codes: 0 done, 2 bad input, 3 infeasible or unbounded, 1 anything else.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # help names tables in square brackets
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.callback()(commands.calm)
for command in commands.ALL:
    app.command()(reported(command))


def run(arguments: Sequence[str]) -> int:
    """Run a command line in this process, and give its exit code."""
    try:
        app(args=list(arguments), prog_name="calm")
    except SystemExit as end:
        return int(end.code or 0)
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot show is no error
            stream.reconfigure(errors="backslashreplace")
    # Imports make many objects that all live to the end, so searching them for cycles is waste.
    gc.set_threshold(200_000)
    code = run(sys.argv[1:])
    gc.freeze()
    sys.exit(code)
