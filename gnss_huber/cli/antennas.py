"""`gnss-huber antennas`."""

import click


@click.command("antennas")
@click.argument("file", required=False)
@click.option("--download", is_flag=True, help="Get the IGS's igs20.atx, or the web address given as FILE.")
def command(file: str | None, download: bool) -> None:
    """Keep the antenna calibrations in an ANTEX file for all later runs, or tell which are kept.

    The file is copied, and replaces the one kept before. A run's --antex wins over it.
    """
    from gnss_huber.readers.antex import IGS_ADDRESS, keep_download, keep_file, kept_antex, read_antex
    from gnss_huber.readers.files import read_document

    is_address = file is not None and file.lower().startswith(("http://", "https://"))
    if file is not None and is_address != download:
        raise click.UsageError("A web address needs --download, and a file on this computer goes without it.")
    earlier = kept_antex()
    if download:
        click.echo(f"Downloading {file or IGS_ADDRESS}", err=True)
        keep_download(file or IGS_ADDRESS)
    elif file is not None:
        keep_file(file)
    if (kept := kept_antex()) is None:
        click.echo("No calibrations are kept. Run `gnss-huber antennas --download`, or give an ANTEX file.")
        return
    count = len(read_antex(kept, read_document(kept)).entries)
    click.echo(f"Kept: {kept}, with {count:,} antenna type{'s' * (count > 1)}.")
    if earlier not in (None, kept):
        click.echo(f"It replaces {earlier}.")
    click.echo("Runs use it unless --antex names another. Delete the file to stop that.")
