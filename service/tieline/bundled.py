"""Where the files that ship with Tieline are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_CHECKOUT = _PACKAGE.parents[1]
# A wheel carries these folders inside the package; an editable install finds them in the checkout.
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _CHECKOUT

MIGRATIONS_DIR = _ROOT / "migrations"
CONFIG_DIR = _ROOT / "config"
NETWORKS_DIR = CONFIG_DIR / "networks"
