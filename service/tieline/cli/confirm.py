"""`tieline confirm`: let the daemon take a changed model that lifts a protection."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from tieline.errors import InputError


def confirm(
    network: Annotated[str, Argument(metavar="NETWORK", help="Its id in the configuration.")],
    config: Annotated[Path | None, Option(metavar="FILE", help="The daemon's configuration.")] = None,
    yes: Annotated[bool, Option("--yes", help="Do not ask.")] = False,
) -> None:
    """Show which protections a changed model or overlay lifts, and let the daemon take it."""
    from tieline.cli.terminal import say
    from tieline.daemon.config.catalog import Catalog, Model
    from tieline.daemon.config.endpoints import current_database
    from tieline.daemon.config.file import load_config
    from tieline.store import networks

    settings = load_config(config)
    named = settings.network(network)
    sharing = [
        each for each in settings.networks if (each.model, each.overlay) == (named.model, named.overlay)
    ]
    ids, new = [each.id for each in sharing], Catalog(sharing).model(named.id)
    with current_database(settings) as database:
        with database.read() as connection:
            packed = networks.model_in_use(connection, ids)
            old = Model.stored(packed) if packed else new
            lost_already = networks.lost_by(connection, ids, old.network)
            lost = [
                each for each in networks.lost_by(connection, ids, new.network) if each not in lost_already
            ]
        if lost:
            raise InputError(f"the changed model has no place for {', '.join(lost)}: end that first")
        if not (lifted := new.lifts_of(old)):
            say(f"The files of {named.id} lift no protection, so there is nothing to confirm.")
            return
        say(f"With the files as they are now, in {', '.join(ids)}:", "bold")
        for change in lifted:
            say(f"  {change}")
        if not (yes or sys.stdin.isatty()):
            raise InputError("nothing was confirmed: give --yes, or run this at a terminal")
        if not (yes or typer.confirm("Lift these protections?")):
            raise typer.Exit(1)
        with database.write() as connection:
            networks.set_model(connection, ids, new.network.digest, new.packed)
    say("Confirmed. The daemon takes the changed model.")
