"""What every command shares: Hydra, ``--help``, quiet logging, and errors without tracebacks."""

import io
import logging
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from c4dask.core.errors import C4Error, suggest
from c4dask.core.held_log import is_not_held
from c4dask.core.interruptions import noting_interruptions, stop_if_interrupted
from c4dask.core.memory import collect_garbage_less_often
from c4dask.settings.arguments import CONFIG_PACKAGE, for_hydra, listed_galaxies, quoted, split_arguments
from c4dask.settings.schema import flatten
from c4dask.settings.user_folder import UserFolder


class Request(NamedTuple):
    """A command's settings; the user's own file for each config group; the keys on the command line; and that line."""

    values: dict[str, Any]
    files: dict[str, Path]
    overridden: set[str]
    is_multirun: bool
    command: str = ""


@noting_interruptions()
def run_command(
    config_name: str,
    task: Callable[[Request], None],
    usage: str | None,
    finish: Callable[[], None] = lambda: None,
    several: Callable[[list[str], str | None], None] | None = None,
) -> None:
    """Call ``task`` with the settings on the command line, once for each job of a sweep, then ``finish``.

    For ``galaxy=a,b`` or ``survey=FILE``, call ``several`` instead, with the settings and the folder of settings.
    """
    if {"--help", "-h"} & set(sys.argv[1:]):
        print(f"{usage}\nAdd --cfg job to print every setting; docs/settings.md explains them.")
        return
    _start_logging()
    collect_garbage_less_often()
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        options, overrides, config_dir = split_arguments(sys.argv[1:])
        names, others = listed_galaxies(overrides)
        is_survey = any(word.startswith("survey=") and word != "survey=null" for word in overrides)
        if several and (names or is_survey):
            if not options:
                return several(overrides, config_dir)
            if not {"-m", "--multirun"} & set(options):
                overrides = [f"galaxy={name}" for name in names[:1]]
                # What is for one galaxy alone, or comes from a column, has no one value to show.
                overrides += [word for word in others if not re.match(r"[^=]+:|[^=]+=\{[^:]+\}$", word)]
        with _hydras_errors(config_name, overrides), UserFolder(config_dir, overrides) as folder:

            def job(config: DictConfig) -> None:
                request = _request(config, HydraConfig.get(), folder, _command(config_name, overrides, config_dir))
                # Hydra would carry a sweep on past a refusal; leaving from here stops it.
                try:
                    task(request)
                except Exception as error:
                    # Compiled code and other libraries can turn an interruption into an error of any kind.
                    stop_if_interrupted()
                    if isinstance(error, C4Error | OSError | MemoryError):
                        _fail(_describe(error))
                    raise

            OmegaConf.register_new_resolver("scratch", lambda: str(folder.scratch), replace=True)
            sys.argv[1:] = [*map(for_hydra, overrides), "--config-dir", str(folder.mirror), *options]
            hydra.main(f"pkg://{CONFIG_PACKAGE}", config_name, version_base="1.3")(job)()
        finish()
    except KeyboardInterrupt:
        _fail("interrupted. Finished work is kept: run the same command to go on.", status=130)
    except (C4Error, OSError) as error:
        _fail(_describe(error))


def request_for(config_name: str, overrides: Sequence[str] = (), config_dir: str | Path | None = None) -> Request:
    """What a command would be asked with these words, for use from Python."""
    with _hydras_errors(config_name, overrides), UserFolder(config_dir, overrides) as folder:
        words = [*map(for_hydra, overrides), f"hydra.searchpath=[{quoted(f'file://{folder.mirror}')}]"]
        # A program that uses Hydra itself keeps its own.
        theirs = GlobalHydra.instance().hydra
        GlobalHydra.instance().clear()
        try:
            with hydra.initialize_config_module(CONFIG_PACKAGE, version_base="1.3"):
                config = hydra.compose(config_name, words, return_hydra_config=True)
        finally:
            GlobalHydra.instance().hydra = theirs
        with open_dict(config):
            about = config.pop("hydra")
        return _request(config, about, folder, _command(config_name, overrides, config_dir))


def compose(config_name: str, overrides: Sequence[str] = ()) -> dict[str, Any]:
    return request_for(config_name, overrides).values


def _command(name: str, overrides: Sequence[str], config_dir: str | Path | None) -> str:
    return shlex.join(["c4", name, *(["--config-dir", str(config_dir)] if config_dir else []), *overrides])


def _request(config: DictConfig, about: Any, folder: UserFolder, command: str) -> Request:
    values = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    assert isinstance(values, dict)
    files = {group: folder.own_file(group, str(choice)) for group, choice in about.runtime.choices.items()}
    return Request(
        {str(key): value for key, value in values.items()},
        {group: file for group, file in files.items() if file},
        {override.partition("=")[0].lstrip("+") for override in about.overrides.task},
        about.mode == RunMode.MULTIRUN,
        command,
    )


@contextmanager
def _hydras_errors(config_name: str, overrides: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise C4Error(_explain(error, config_name, overrides)) from None


def _explain(error: Exception, config_name: str, arguments: Sequence[str]) -> str:
    text = str(error).strip()
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        options = [name for name in error.options or () if name != "radii"]
        if Path(group, f"{option}.yaml").is_file():
            return f"there is no {group} named {option!r} built in. For {group}/{option}.yaml, add --config-dir ."
        return (
            f"there is no {group} named {option!r}.{suggest(option, options)} Choose from {', '.join(options)}, "
            f"or put your own in DIR/{group}/{option}.yaml and add --config-dir DIR."
        )
    if unknown := re.search(r"Could not override '([^']+)'", text):
        return f"{unknown[1]} is not a setting.{suggest(unknown[1], _known_keys(config_name, arguments))}"
    if isinstance(error, yaml.YAMLError):
        # Hydra read a copy, in a temporary folder.
        return "a settings file is not valid YAML: " + re.sub(r'"[^"]*/settings/', '"', " ".join(text.split()))
    return " ".join(text.split("\nSee https")[0].split()) or f"the settings cannot be read: {error.__cause__}"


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
    handler.addFilter(is_not_held)
    for package in ("c4dask", "c4train"):
        logger = logging.getLogger(package)
        logger.handlers = [handler]
        logger.setLevel(logging.INFO)
        logger.propagate = False
