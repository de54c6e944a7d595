"""`gnss-huber app`."""

import click


@click.command("app")
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="Default: 0, for any free one.")
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
def command(port: int, no_browser: bool) -> None:
    """Open a page in the browser, on which to drop files and solve them. Ctrl-C closes it.

    It works offline, and only this machine can reach it, by the address that is printed.
    """
    import logging
    import secrets
    import threading
    import webbrowser

    from waitress import create_server

    from gnss_huber.app.server import HOST, create_app
    from gnss_huber.app.store import PIECE_BYTES
    from gnss_huber.core.errors import GnssHuberError
    from gnss_huber.core.findings import Finding
    from gnss_huber.readers.files.paths import reason, user_folder

    token, root = secrets.token_hex(16), user_folder("data") / "jobs"
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns whenever a request waits for another
    try:
        server = create_server(create_app(root, token), host=HOST, port=port, max_request_body_size=2 * PIECE_BYTES)
    except OSError as error:
        raise GnssHuberError(Finding("port-unusable", port=port, reason=reason(error))) from None
    address = f"http://{HOST}:{server.effective_port}/?token={token}"
    click.echo(address)
    click.echo(f"Jobs are kept in {root}. Leave this window open while you work, and press Ctrl-C to stop.", err=True)
    if not no_browser:  # some browsers return only when they are closed
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    server.run()
