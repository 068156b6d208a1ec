"""The one place where a population's name decides between young and globular clusters."""

from c4dask.core.errors import C4Error, suggest
from c4train.population.globular.kind import Globular
from c4train.population.results.kind import Kind
from c4train.population.young.kind import Young
from c4train.population.young.own import OWN
from c4train.settings import PopulationSettings

KINDS: tuple[Kind, ...] = (Young(), Globular())


def kind_of(population: str) -> Kind:
    """The kind of fit that a population belongs to. An unknown name is refused."""
    for kind in KINDS:
        if population in kind.populations:
            return kind
    known = [name for kind in KINDS for name in kind.populations if name != OWN]
    raise C4Error(
        f"there is no population named {population!r}.{suggest(str(population), known)} Choose from {', '.join(known)}."
    )


def kind_for(settings: PopulationSettings) -> Kind:
    if settings.name == OWN and settings.function is None:
        raise C4Error("a population of your own is a Python function or class. Give it to fit_population.")
    return kind_of(settings.name)
