"""Finding and reading the configuration: the file first, then the environment over it."""

import os
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_settings import EnvSettingsSource, SettingsError

from tieline.bundled import CONFIG_DIR
from tieline.daemon.config.keys import Config
from tieline.errors import InputError, UnknownNameError
from tieline.formats.text import read_toml

SAMPLE = CONFIG_DIR / "tieline.toml"

_PREFIX = "TIELINE_"
_SECRET_KEYS = ("password", "url")


def find_config(path: Path | None) -> Path:
    """The file that was named, else tieline.toml in the working directory, else the sample."""
    named = path or os.environ.get(f"{_PREFIX}CONFIG")
    if named:
        return Path(named)
    return Path(SAMPLE.name) if Path(SAMPLE.name).exists() else SAMPLE


def load_config(path: Path | None) -> Config:
    file = find_config(path)
    content = _lower_keys(read_toml(file), file)
    overrides = _environment()
    _lay_over(content, overrides)
    # The sample may lie inside the installed package, which is no place for data.
    folder = Path.cwd() if file is SAMPLE and path is None else file.absolute().parent
    try:
        return Config.model_validate(content, context={"folder": folder})
    except ValidationError as invalid:
        source = f"{file} with the {_PREFIX} variables" if overrides else file
        raise InputError(f"{source}: {_complaint(invalid, content)}") from None


def _lower_keys(value: Any, file: Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(entry, file) for entry in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, entry in value.items():
        if key.lower() in lowered:
            raise InputError(f"{file}: {key!r} is given twice (keys ignore letter case)")
        lowered[key.lower()] = _lower_keys(entry, file)
    return lowered


def _environment() -> dict[str, Any]:
    for name in os.environ:
        section, nested, _ = name.upper().removeprefix(_PREFIX).lower().partition("__")
        if name.upper().startswith(_PREFIX) and nested and section not in Config.model_fields:
            raise InputError(f"{name}: {UnknownNameError.among('section', section, Config.model_fields)}")
    source = EnvSettingsSource(
        Config,  # type: ignore[arg-type]
        env_prefix=_PREFIX,
        env_nested_delimiter="__",
        env_ignore_empty=True,
        case_sensitive=False,
    )
    try:
        return source()
    except SettingsError as error:
        raise InputError(f"the {_PREFIX} variables: {error}") from None


def _lay_over(content: dict[str, Any], overrides: dict[str, Any]) -> None:
    for key, value in overrides.items():
        present = content.get(key)
        if isinstance(value, dict) and isinstance(present, dict):
            _lay_over(present, value)
        elif isinstance(value, dict) and key in ("networks", "users", "points"):
            for name, changes in value.items():
                _lay_over(_entry(content.setdefault(key, []), key, name), changes)
        else:
            content[key] = value
            for rival in ({"every", "cron"}, {"password", "password_file"}):
                if key in rival:
                    for other in rival - overrides.keys():
                        content.pop(other, None)


def _entry(entries: Any, key: str, name: str) -> dict[str, Any]:
    """The entry of a list that a variable names, by its id or its position. The next position adds one."""
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{key} must be written as [[{key}]] tables")
    labels = [_label(entry).lower().replace("-", "_").replace(".", "_") for entry in entries]
    if name in labels:
        return entries[labels.index(name)]
    if name == str(len(entries)):
        entries.append({})
    if name.isdecimal() and int(name) < len(entries):
        return entries[int(name)]
    raise InputError(f"the {_PREFIX} variables: {key}: {UnknownNameError.among('entry', name, labels)}")


def _label(entry: Any) -> str:
    if not isinstance(entry, dict) or "topic" in entry:
        return ""
    return str(entry.get("id") or entry.get("name") or "")


def _complaint(invalid: ValidationError, content: Any) -> str:
    error = invalid.errors()[0]
    complaint = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] == "missing":
        complaint = "it is required"
    elif error["type"] == "tuple_type":
        complaint = "it should be a list; a list of tables is written with [[double brackets]]"
    elif error["type"] != "value_error" and error["loc"][-1] not in _SECRET_KEYS:
        complaint += f", not {error['input']!r:.40}" if isinstance(error["input"], str | int | float) else ""
    place = ""
    for step in error["loc"]:
        content = content[int(step)] if isinstance(content, list) else content.get(step, {})
        place += f"[{_label(content) or step}]" if isinstance(step, int) else f".{step}"
    return f"{place.lstrip('.')}: {complaint}" if place else complaint
