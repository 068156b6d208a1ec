"""What every command shares: Hydra, ``--help``, quiet logging, and errors without tracebacks."""

import io
import logging
import os
import re
import signal
import sys
import tempfile
from collections.abc import Callable, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NoReturn

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from c4dask.core.errors import C4Error, suggest
from c4dask.core.schema import flatten

CONFIG_PACKAGE = "c4conf"
_PATH_KEY = re.compile(
    r"(^|\.)(out|table|result|catalogue|published|compare|model|sextractor_config|psf_stars|path|folder|cache|image)$"
)
# Settings that hold the user's own keys, so that these need no leading "+".
_OPEN_KEY = re.compile(r"^(galaxy\.bands|library\.filters|library\.columns|columns|cluster\.options)\.")


def run_command(
    config_name: str,
    task: Callable[[dict[str, Any]], None],
    usage: str | None,
    finish: Callable[[], None] = lambda: None,
) -> None:
    """Call ``task`` with the settings on the command line, once for each job of a sweep, then ``finish``."""
    arguments = sys.argv[1:]
    if {"--help", "-h"} & set(arguments):
        print(f"{usage}\nAdd --cfg job to print every setting; docs/settings.md explains them.")
        return
    _start_logging()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ["HYDRA_FULL_ERROR"] = "1"
    sys.argv[1:] = [_for_hydra(argument) for argument in arguments]

    def job(config: DictConfig) -> None:
        # Hydra would carry a sweep on past a refusal; leaving from here stops it.
        try:
            task(_plain(config))
        except (C4Error, OSError, MemoryError) as error:
            _fail(_describe(error))

    with tempfile.TemporaryDirectory(prefix="c4-") as scratch:
        OmegaConf.register_new_resolver("scratch", lambda: scratch, replace=True)
        try:
            hydra.main(f"pkg://{CONFIG_PACKAGE}", config_name, version_base="1.3")(job)()
            finish()
        except KeyboardInterrupt:
            _fail("interrupted. Finished work is kept: run the same command to go on.", status=130)
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeDecodeError) as error:
            _fail(_explain(error, config_name, arguments))
        except (C4Error, OSError) as error:
            _fail(_describe(error))


def compose(config_name: str, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """The settings that a command would see, for use from Python."""
    try:
        with hydra.initialize_config_module(CONFIG_PACKAGE, version_base="1.3"):
            return _plain(hydra.compose(config_name, [_for_hydra(override) for override in overrides]))
    except (HydraException, OmegaConfBaseException) as error:
        raise C4Error(_explain(error, config_name, overrides)) from None


def chosen_file(group: str) -> Path | None:
    """The file chosen for a config group, if it is the user's own."""
    runtime = HydraConfig.get().runtime
    choice = str(runtime.choices[group])
    relative = f"{group}/{choice.removesuffix('.yaml')}.yaml"
    for source in runtime.config_sources:
        path = Path(source.path) / relative
        if source.schema == "file" and path.exists():
            ours = resources.files(CONFIG_PACKAGE) / relative
            if ours.is_file() and ours.read_bytes() != path.read_bytes():
                raise C4Error(f"{path} has the name of a built-in {group}, which would hide it. Rename it.")
            return path
    return None


def is_multirun() -> bool:
    return HydraConfig.get().mode == RunMode.MULTIRUN


def overridden_keys() -> set[str]:
    return {override.partition("=")[0].lstrip("+") for override in HydraConfig.get().overrides.task}


def _plain(config: DictConfig) -> dict[str, Any]:
    values = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    assert isinstance(values, dict)
    return {str(key): value for key, value in values.items()}


def _for_hydra(argument: str) -> str:
    """Quote values that Hydra's grammar would reject or split: paths, accents, markup."""
    key, equals, value = argument.partition("=")
    if not equals or key.startswith("-"):
        return argument
    if _OPEN_KEY.match(key):
        key = f"++{key}"
    is_text = _PATH_KEY.search(key.lstrip("+")) or re.search(r"[^\w\s/:+.$%*@?|,\\-]", value, re.ASCII)
    if is_text and value != "null" and not value.startswith(("'", '"', "[", "{", "${")):
        # Backslashes are escapes only in front of a quote.
        value = "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), value) + "'"
    return f"{key}={value}"


def _explain(error: Exception, config_name: str, arguments: Sequence[str]) -> str:
    text = str(error).strip()
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        options = [name for name in error.options or () if name != "radii"]
        return (
            f"there is no {group} named {option!r}.{suggest(option, options)} Choose from {', '.join(options)}, "
            f"or put your own in DIR/{group}/{option}.yaml and add --config-dir DIR."
        )
    if unknown := re.search(r"Could not override '([^']+)'", text):
        return f"{unknown[1]} is not a setting.{suggest(unknown[1], _known_keys(config_name, arguments))}"
    if isinstance(error, UnicodeDecodeError):
        return f"{_named_files(arguments)} is not UTF-8 text. Save it as UTF-8."
    if isinstance(error, yaml.YAMLError):
        return f"a settings file is not valid YAML: {' '.join(text.split())}"
    return " ".join(text.split("\nSee https")[0].split()) or f"the settings cannot be read: {error.__cause__}"


def _named_files(arguments: Sequence[str]) -> str:
    names = [argument.replace("=", "/") + ".yaml" for argument in arguments if argument.startswith("galaxy=")]
    return names[0] if names else "a settings file"


def _known_keys(config_name: str, arguments: Sequence[str]) -> set[str]:
    """Every dotted key, under those of the command's group choices that are built in."""
    package = resources.files(CONFIG_PACKAGE)
    choices = [
        argument
        for argument in arguments
        if re.fullmatch(r"\w+=\w+", argument) and (package / f"{argument.replace('=', '/')}.yaml").is_file()
    ]
    with hydra.initialize_config_module(CONFIG_PACKAGE, version_base="1.3"):
        try:
            config = hydra.compose(config_name, choices)
        except HydraException:
            config = hydra.compose(config_name)
    values: Any = OmegaConf.to_container(config)
    return set(flatten(values)) | set(values)


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory. Finished work is kept; use fewer workers or a smaller campaign."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error)


def _fail(message: str, status: int = 1) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def _start_logging() -> None:
    # A batch node's locale may be ASCII, and a name need not be.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(_Formatter())
    for package in ("c4dask", "c4train"):
        logger = logging.getLogger(package)
        logger.handlers = [handler]
        logger.setLevel(logging.INFO)
        logger.propagate = False
