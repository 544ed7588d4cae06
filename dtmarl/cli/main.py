"""The `dtmarl` entry point. A command is imported only to run it, so help is instant."""

import os
import sys
from collections.abc import Sequence
from difflib import get_close_matches
from importlib import import_module
from typing import Any

import dtmarl
from dtmarl.errors import UserError, exit_code
from dtmarl.runtime.streams import LossyStream

COMMANDS = {
    "train": "Train agents to place twins or to schedule updates; with -m, a sweep of runs",
    "resume": "Continue a run or a sweep",
    "evaluate": "Play the same episodes under several placement policies",
    "decide": "Print a deployment for each snapshot in a file",
    "export": "Write a learned policy as an ONNX file",
    "aoci": "Sweep the optimal update policy over p_s, omega and C",
    "simulate": "Run placement and update scheduling together",
    "reproduce": "Redraw the paper's result figures and check its claims",
}
_HELP_FLAGS = {"-h", "--help"}
_PRINT_FLAGS = {"--cfg", "-c", "--resolve", "--package", "-p"}


def main(argv: Sequence[str] | None = None) -> None:
    """Run `dtmarl COMMAND key=value ...`."""
    try:
        _dispatch(list(sys.argv[1:] if argv is None else argv))
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except (UserError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt as stop:
        print(str(stop) or "interrupted", file=LossyStream(sys.stderr), flush=True)
        sys.exit(exit_code(stop))


def _dispatch(arguments: list[str]) -> None:
    if arguments[:1] == ["help"]:
        arguments = [*arguments[1:], "--help"]
    if not arguments or arguments[0] in _HELP_FLAGS:
        print(_overview())
        return
    command, *rest = arguments
    if command == "--version":
        print(dtmarl.__version__)
    elif command not in COMMANDS:
        close = get_close_matches(command, COMMANDS, n=1)
        hint = f"did you mean {close[0]}?" if close else f"choose from {', '.join(COMMANDS)}"
        raise UserError(f"unknown command {command!r}; {hint}")
    elif _HELP_FLAGS.intersection(rest):
        print(import_module("dtmarl.cli.help").command_help(command, COMMANDS[command], rest))
    elif any(argument.partition("=")[0] in _PRINT_FLAGS for argument in rest):
        text = import_module("dtmarl.cli.composed").composed_text(command, rest)
        print(import_module("dtmarl.redaction").redacted(text), flush=True)
    else:
        _call_and_print(command, rest)


def _call_and_print(command: str, arguments: list[str]) -> None:
    output = sys.stdout
    if command == "decide":  # each line as soon as it is known
        import json

        from dtmarl.api.decide import decisions

        for answer in decisions(*arguments):
            print(json.dumps(answer), file=output, flush=True)
    else:
        call = getattr(dtmarl, "sweep_aoci" if command == "aoci" else command)
        # The work succeeds even if its terminal closes meanwhile. A failing file is an error.
        summary: Any = LossyStream(output) if output and output.isatty() else output
        print(call(*arguments), file=summary, flush=True)


def _overview() -> str:
    commands = "\n".join(f"  {name:<10} {summary}" for name, summary in COMMANDS.items())
    return (
        "Place and synchronise digital twins in edge networks.\n\n"
        f"usage: dtmarl COMMAND [key=value ...]\n\n{commands}\n\n"
        "`dtmarl COMMAND --help` shows a command's keys and an example."
    )
