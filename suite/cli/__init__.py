"""The ``stratalens`` command. Its modules import the analyses only when one is run."""

import io
import sys
from collections.abc import Sequence
from functools import cache

from cyclopts import App, CycloptsError, Parameter

from stratalens.cli import demo, intersectional, mitigated, models, planning, prevented, saved, simulated
from stratalens.cli.app import app as serve_app
from stratalens.cli.options import TYPED
from stratalens.cli.output.remedies import FLAGS, for_the_terminal
from stratalens.core.errors import InputError

app = App(
    name="stratalens",
    help="Inference for data that comes in strata and clusters.",
    default_parameter=Parameter(negative_iterable=(), negative_none=()),
    result_action="return_value",
)
for command in (
    *(demo.demo, intersectional.maihda, models.describe, models.stepwise, models.shapley),
    *(models.compare_models, prevented.pf, mitigated.mf, planning.sample_size),
    *(saved.report, simulated.simulate, serve_app),
):
    app.command(command)


@cache
def _flags(command: tuple[str, ...]) -> set[str]:
    # The remedies in a saved result's notes are for the command that made it.
    makers = [(name,) for name in ("maihda", "stepwise", "pf", "mf") if command == ("report",)]
    own = app.parse_commands(command)[1][-1].assemble_argument_collection()
    return {name for each in own for name in each.names}.union(*map(_flags, makers))


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input exits with 2, and an interruption with 130."""
    for channel in (sys.stdout, sys.stderr):
        if isinstance(channel, io.TextIOWrapper):
            channel.reconfigure(errors="backslashreplace")

    FLAGS.set(lambda: _flags(app.parse_commands(arguments)[0]))
    TYPED.set(list(sys.argv[1:] if arguments is None else arguments))
    try:
        app(arguments, exit_on_error=False)
    except CycloptsError:
        raise SystemExit(2) from None
    except InputError as error:
        from stratalens.core.running import printable

        print(f"Error: {printable(for_the_terminal(str(error)))}", file=sys.stderr)
        raise SystemExit(2) from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None
