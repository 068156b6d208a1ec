"""From a catalogue's photometry to the population behind it."""

import dataclasses
import hashlib
import logging
from typing import Any

from c4dask.core.paths import split_extension
from c4dask.settings.schema import keys_of, validate
from c4dask.tables.folder import RunFolder
from c4train.population.api import PopulationFit
from c4train.population.fit import Request, config_of, fit
from c4train.population.wording import describe_inference
from c4train.settings import CatalogueSettings, FieldSettings, InferSettings, PopulationFitSettings

log = logging.getLogger(__name__)

# These describe one file, so a further field does not take them from the first.
OWN_TO_A_FIELD: dict[str, Any] = {"region": None, "columns": {}, "rows": {}}


def infer_population(settings: InferSettings, command: str, with_summary: bool = True) -> dict[str, Any]:
    folder, values = RunFolder.named_or_latest(settings.out, settings.name), dataclasses.asdict(settings)
    requests = [Request(folder, settings.catalogue, validate(CatalogueSettings, keys_of(CatalogueSettings, values)))]
    requests += [
        Request(RunFolder.named_or_latest(each.out), each.catalogue, each) for each in further_fields(settings)
    ]
    found = PopulationFit(fit(requests, validate(PopulationFitSettings, keys_of(PopulationFitSettings, values))))
    found.result |= {"request": request_digest(settings), "config": config_of(values), "command": command}
    found.save(folder.inference.parent)
    _remove_earlier_figures(folder)
    if with_summary:
        log.info(describe_inference(found.result))
        for doubt in found.warnings:
            log.warning(doubt)
    log.info(f"Wrote {folder.inference}, {folder.posterior} and {folder.inferred_clusters}")
    return found.result


def _remove_earlier_figures(folder: RunFolder) -> None:
    """They would pass for the new fit's."""
    if folder.figures.is_dir():
        from c4train.figures.gallery import OF_THE_FIT

        for name in OF_THE_FIT:
            for path in folder.figures.glob(f"{name}.*"):
                path.unlink(missing_ok=True)


def further_fields(settings: InferSettings) -> list[FieldSettings]:
    shared = keys_of(CatalogueSettings, dataclasses.asdict(settings)) | OWN_TO_A_FIELD
    return [validate(FieldSettings, shared | own, f"fields.{name}.") for name, own in settings.fields.items()]


def request_digest(settings: InferSettings) -> str:
    """Changes with the settings, or the content of a catalogue or a region."""
    words = repr(dataclasses.replace(settings, out=None)).encode()
    fields: list[InferSettings | FieldSettings] = [settings, *further_fields(settings)]
    paths = [*(file for each in fields for file in (each.catalogue, each.region)), *settings.zones.regions]
    return hashlib.sha1(words + b"".join(split_extension(file)[0].read_bytes() for file in paths if file)).hexdigest()[
        :16
    ]
