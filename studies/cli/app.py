"""``smartsim app``."""

import click

from smartsim.options.option import Option
from smartsim.options.values import Switch, Whole
from studies.cli.flags import declared

PORT = Option(
    "port", Whole(0, 65535), "The port to serve on.", default_help="8627, or else any that is free"
)
NO_BROWSER = Option("no_browser", Switch(), "Print the address without opening it.")


@declared(PORT, NO_BROWSER)
def command(port: int | None = None, no_browser: bool = False) -> None:
    """Plan a trial on a page in your browser.

    The page is served to this computer alone, and needs no network.
    """
    import threading
    import webbrowser
    from importlib.util import find_spec

    from smartsim.errors import InputError

    if find_spec("shiny") is None:
        raise InputError(
            "The page needs Shiny, which comes with the extra app. In smartsim's source folder, "
            "run pip install '.[app]', or anywhere run pip install shiny."
        )
    from studies.app.server import HOST, listen, serve

    with listen(port) as listener:
        address = f"http://{HOST}:{listener.getsockname()[1]}/"
        click.echo(f"The planner is at {address} (Ctrl+C stops it).")
        if not no_browser:  # In a thread, because opening some browsers waits until they close.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        serve(listener)
