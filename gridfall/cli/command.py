"""What every command does alike: shared flags, progress, output, errors and exit status."""

import functools
import inspect
import logging
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import typer

from gridfall import progress
from gridfall.cli import flags, memory, registry
from gridfall.errors import GridfallError, InfeasibleError, InputError
from gridfall.io.cases.formats import format_names
from gridfall.io.json import dumps
from gridfall.streams import stdout_to_stderr

DONE, FAILED, BAD_INPUT, NO_ANSWER, INTERRUPTED = 0, 1, 2, 3, 130

CASE_HELP = f"A name such as case118, or a file, folder or zip: {format_names()}."
Case = Annotated[
    str,
    typer.Argument(metavar="CASE", help=CASE_HELP),
]


class Answer(NamedTuple):
    data: Mapping[str, Any]  # for --json
    text: Sequence[str]
    problem: str = ""  # why there is no feasible or secure answer
    status: int = NO_ANSWER  # if there is a problem


class NoAnswer(Exception):
    """Ends a command early, with what there is to show."""

    def __init__(self, answer: Answer) -> None:
        self.answer = answer


def command(
    *groups: flags.Group, **defaults: Any
) -> Callable[[Callable[..., Answer]], Callable[..., None]]:
    """Make a command of a function whose first parameter takes the shared flags as `Given`."""

    def decorate(function: Callable[..., Answer]) -> Callable[..., None]:
        entry = registry.register(function, groups, defaults)
        json_flag = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
        as_json = inspect.Parameter(
            "as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=json_flag
        )

        @functools.wraps(function)
        def run(as_json: bool, **values: Any) -> None:
            raise typer.Exit(_run(lambda: answered(entry, values), as_json))

        everything = [*entry.own, *entry.shared, as_json]
        run.__signature__ = inspect.Signature(everything)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in everything}
        return run

    return decorate


def answered(
    entry: registry.Command, values: Mapping[str, Any], scenarios: Sequence[Any] = ()
) -> Answer:
    """Call a command. If it writes a folder, the study file that repeats it goes there too."""
    from gridfall.io.store.folder import running_command
    from gridfall.io.store.study_files import StudyFile, write_study

    request = StudyFile(entry.function.__name__, entry.options_from(values), list(scenarios))
    with running_command(request, values.get("out")):
        answer: Answer = entry.call(values, **({"scenarios": scenarios} if scenarios else {}))
        report = answer.data.get("report")
        if report is not None and request.command != "run":
            write_study(report.parent, request)
    return answer


def _run(work: Callable[[], Answer], as_json: bool) -> int:
    from gridfall.cli.terminal import Terminal

    terminal = Terminal()
    logging.getLogger().addHandler(terminal)
    try:
        # Standard output is for the answer alone, whatever a solver is asked to log.
        with stdout_to_stderr(), terminal.bars, progress.shown_by(terminal.track):
            answer = work()
    except NoAnswer as early:
        answer = early.answer
    except InfeasibleError as error:
        data = {"status": "infeasible", "secure": False, "message": str(error), "violations": []}
        answer = Answer(data, [], str(error))
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except InputError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except Exception as error:
        if os.environ.get("GRIDFALL_DEBUG"):
            raise
        if memory.ran_out(error):
            return _fail(f"error: {memory.ADVICE}", FAILED)
        if isinstance(error, GridfallError):
            return _fail(f"error: {error}", FAILED)
        return _fail(f"internal error: {error!r}. Set GRIDFALL_DEBUG=1 to see where.", FAILED)
    finally:
        logging.getLogger().removeHandler(terminal)
    if as_json or answer.text:
        print(dumps(answer.data) if as_json else "\n".join(answer.text))
    return _fail(answer.problem, answer.status) if answer.problem else DONE


def _fail(message: str, status: int) -> int:
    print(f"gridfall: {message}", file=sys.stderr)
    return status
