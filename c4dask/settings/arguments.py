"""From a command line as people type it to words that Hydra takes."""

import re
from collections.abc import Sequence
from importlib import resources

from c4dask.core.errors import C4Error, suggest

CONFIG_PACKAGE = "c4conf"
# Hydra's options, and whether a value follows.
OPTIONS = dict.fromkeys(("--config-dir", "-cd", "--config-name", "-cn", "--config-path", "-cp"), True)
OPTIONS |= dict.fromkeys(("--cfg", "-c", "--package", "-p", "--info", "-i", "--experimental-rerun"), True)
OPTIONS |= dict.fromkeys(("--multirun", "-m", "--run", "-r", "--resolve", "--hydra-help", "--version"), False)
OPTIONS |= dict.fromkeys(("--shell-completion", "-sc"), False)
_TEXT_KEY = re.compile(
    r"(^|\.)(out|(?<!completeness.)table|result|catalogue|published|compare|model|sextractor_config|psf_stars|path|folder|cache|image|weight|curve|mask|region|for_library|where|placement|tests|survey|names)$|^galaxy\.name$"
)
# Settings that hold the user's own keys, so that these need no leading "+".
_OPEN_KEY = re.compile(
    r"^(galaxy\.(bands|completeness)|library\.filters|library\.columns|engine\.columns|columns|rows|fields|cluster\.options"
    r"|trends|parameters|selection\.detection_weights|photometry\.extra_apertures)(\.|$)"
)
# Hydra would take a bare {frame} for a mapping, and 1e3 for a number.
_LIST_ITEM = re.compile(r"""\s*(?:('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")\s*(?=,|$)|([^,]+))""")


def is_built_in_group(name: str) -> bool:
    return name.isidentifier() and (resources.files(CONFIG_PACKAGE) / name).is_dir()


def takes_text(key: str) -> bool:
    """Whether a setting is a path or other free text."""
    return bool(_TEXT_KEY.search(key.lstrip("+")))


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str], str | None]:
    """Hydra's options, the settings, and the folder of ``--config-dir``, from words in any order."""
    options, overrides, config_dir, rest = [], [], None, list(arguments)
    while rest:
        if not (word := rest.pop(0)).startswith("-"):
            if "=" not in word and not word.startswith("~"):
                raise C4Error(
                    f"{word!r} is not of the form key=value. Give every value its key, as in table=FILE, write no "
                    "space round =, and quote a value that has one. --help has examples."
                )
            overrides.append(word)
            continue
        name, equals, value = word.partition("=")
        if name not in OPTIONS:
            raise C4Error(f"{name} is not an option.{suggest(name, OPTIONS)} Give a setting as key=value.")
        is_folder = name in ("--config-dir", "-cd")
        if OPTIONS[name] and not equals and rest and (is_folder or not re.match(r"-|.*=", rest[0])):
            value = rest.pop(0)
        if OPTIONS[name] and not value and name not in ("--info", "-i"):
            raise C4Error(f"{name} needs a value after it.")
        if is_folder:
            config_dir = value
        else:
            options += [name, value] if value else [name]
    return options, overrides, config_dir


def listed_galaxies(overrides: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names in ``galaxy=a,b``, if that is among the settings; and the other settings."""
    listed = next((word for word in overrides if re.fullmatch(r"galaxy=(\[.*\]|.*,.*)", word)), "")
    names = [name.strip() for name in listed.partition("=")[2].strip("[]").split(",") if name.strip()]
    return names, [word for word in overrides if word != listed]


def for_hydra(override: str) -> str:
    """Quote values that Hydra's grammar would reject or split: paths, accents, markup."""
    key, equals, value = override.partition("=")
    if not equals:
        return override
    if _OPEN_KEY.match(key) and not key.startswith("+"):
        key = f"++{key}"
    if is_built_in_group(key.lstrip("+")) and not re.match(r"['\"\[]|\$\{|(glob|choice)\(|null$", value):
        # A name such as 628 or 1e3 would become a number.
        return f"{key}={','.join(map(quoted, value.split(',')))}"
    if key.lstrip("+") == "engine.command" and value.startswith("[") and value.endswith("]"):
        words = _LIST_ITEM.findall(value[1:-1])
        return f"{key}=[{','.join(in_quotes or quoted(plain.strip()) for in_quotes, plain in words)}]"
    is_path = takes_text(key)
    is_text = is_path or re.search(r"[^\w\s/:+.$%*@?|,\\-]", value, re.ASCII)
    is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    if (
        is_text
        and value != "null"
        and not is_quoted
        and not value.startswith("${" if is_path else ("[", "{", "${", "'", '"'))
    ):
        value = quoted(value)
    return f"{key}={value}"


def quoted(text: str) -> str:
    # Backslashes are escapes only in front of a quote.
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text) + "'"
