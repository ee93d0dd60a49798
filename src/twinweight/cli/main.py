"""The `twinweight` command."""

import importlib
import pkgutil
import sys
from typing import Annotated

import typer

from twinweight.cli import commands
from twinweight.cli.terminal import explain, say, show, use_one_blas_thread
from twinweight.errors import CheckError, TwinweightError


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        show(f"twinweight {version('twinweight')}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback()
    def root(
        version: Annotated[
            bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """Weighted PROCOVA for randomized trials. Start with `twinweight init DIR`.

        Exit codes: 0 done; 1 a check failed; 2 bad plan, data or arguments.
        """

    for module in pkgutil.iter_modules(commands.__path__):
        try:
            importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
        except Exception as error:
            # `qualify` must outlive damage to the other commands, since it is what names the damaged file.
            if sys.argv[1:2] != ["qualify"] or module.name == "qualify":
                raise CheckError(
                    f"twinweight/cli/commands/{module.name}.py cannot be loaded ({error!r}). The installation is "
                    "damaged: install twinweight again. `twinweight qualify` names the files that differ."
                ) from error
    for command in app.registered_commands:  # Typer would cut each summary short
        command.short_help = str(command.callback.__doc__).partition("\n")[0]
    return app


def main() -> None:
    use_one_blas_thread()
    try:
        build_app()(prog_name="twinweight")
    except (TwinweightError, OSError, MemoryError) as error:
        message, exit_code = explain(error)
        say(message)
        sys.exit(exit_code)
