"""`tieline check`: validate a model or the configuration, and summarise it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tieline.cli import options
from tieline.errors import InputError


def check(
    network: Annotated[
        str | None, Argument(metavar="[NETWORK]", help=options.NETWORK_HELP, show_default=False)
    ] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="The configuration to check.")] = None,
    sample: Annotated[
        Path | None, Option(metavar="FILE", help="A gateway's payload, to try the point maps on.")
    ] = None,
    topic: Annotated[str | None, Option("--topic", metavar="TOPIC", help="The sample's topic.")] = None,
    overlay: options.Overlay = None,
    vmin: options.Vmin = None,
    vmax: options.Vmax = None,
    ignore_ratings: options.IgnoreRatings = False,
    at: Annotated[
        str | None, Option(metavar="TIME", help="The time in the model's shapes. Default: their peak.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Validate a model and summarise it. With no NETWORK, validate the configuration."""
    if network and config:
        raise InputError("give a NETWORK or --config, not both")
    if topic and not sample:
        raise InputError("--topic goes with --sample")
    if sample:
        from tieline.cli.sample import check_sample

        check_sample(Path(network) if network else config, sample, topic)
    elif network and not _is_configuration(Path(network)):
        from tieline.cli.check_model import check_model

        settings = options.settings_from((), vmin=vmin, vmax=vmax, ignore_ratings=ignore_ratings)
        check_model(network, overlay, settings, at, json)
    elif overlay or vmin is not None or vmax is not None or ignore_ratings or at or json:
        raise InputError("--overlay, --at, --json and the limits go with a NETWORK, not with a configuration")
    else:
        from tieline.cli.check_config import check_config

        check_config(Path(network) if network else config)


def _is_configuration(path: Path) -> bool:
    from tieline.formats.text import read_toml

    return path.suffix.lower() == ".toml" and "networks" in map(str.lower, read_toml(path))
