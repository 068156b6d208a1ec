"""python -m benchmarks.priors

Writes the tables of priors in docs/likelihood.md, from the very factors that the fit uses.
"""

import re

import numpy as np

from benchmarks.measure import ROOT
from c4dask.settings.command import compose
from c4dask.settings.schema import validate
from c4dask.settings.stated import CompletenessSettings
from c4train.population.data.coordinates import Space
from c4train.population.data.depth import Depth, limit_shift
from c4train.population.data.inspection import INSPECTION_LOSS
from c4train.population.globular import components as globular
from c4train.population.globular.factors import BentLine, Colours, DriftingColours, MiddleColour, Sersic
from c4train.population.globular.luminosities import LUMINOSITY_FUNCTIONS, USUAL_TURNOVER
from c4train.population.model.factors import Axis
from c4train.population.model.systematics import Systematics
from c4train.population.young import components, contaminants, factors
from c4train.population.young.kind import LIGHTEST, USUAL_RANGES
from c4train.population.young.populations import POPULATIONS, TurnedOver
from c4train.settings import FlawSettings

PAGE = ROOT / "docs/likelihood.md"
MARKED = re.compile(r"(?<=<!-- priors -->\n).*(?=<!-- end of priors -->)", re.DOTALL)
SOURCES = 1000
ANY = Axis([0, 1, 2])


def young_parameters():
    masses, ages = USUAL_RANGES.values()
    populations = [form(masses, ages, LIGHTEST) for form in POPULATIONS.values()]
    gas_ages = np.array([6.0, 7.0])
    flaws = validate(FlawSettings, compose("infer")["flaws"])
    systematics = Systematics(["LEAD", "BAND"], {"LEAD"}, flaws)
    own_factors = [
        factors.MassAndAge(POPULATIONS["schechter"](masses, (7.0, 8.5), LIGHTEST), ages),
        factors.Extinction(ages, (0, 3)),
        factors.Radii(masses, ages, ANY),
        factors.Metallicities(ANY, 0),
        factors.Nebulae(gas_ages, 0.5),
        factors.Oxygen(gas_ages),
        factors.IsochroneMixture(ages, [0, 1]),
        components.GlobularMasses(),
        contaminants.BlendMagnitudes(0),
        contaminants.BlendSizes(ANY),
        *contaminants.kinds_of_blend(),
        *Depth(Space({"BAND": 0}, "BAND", False), [0], flaws.depth).factors,
    ]
    kinds = components.DiscClusters, components.HaloClusters, components.Outliers, contaminants.Contaminants
    return [
        *(parameter for each in (*populations, TurnedOver(populations[0])) for parameter in each.parameters()),
        *(parameter for factor in own_factors for parameter in factor.parameters),
        components.GLOBULAR_FEH,
        INSPECTION_LOSS,
        limit_shift(CompletenessSettings.m50_error),
        *systematics.offsets,
        systematics.scatters["BAND"],
        *(kind.count(0, SOURCES) for kind in kinds),
    ]


def globular_parameters():
    functions = [form(31 + USUAL_TURNOVER) for form in LUMINOSITY_FUNCTIONS.values()]
    kinds = globular.System, globular.Background, globular.Foreground
    own_factors = [
        Colours(ANY, 1, 1),
        Colours(ANY, 1, 2),
        *(MiddleColour("BAND", kind.name, ANY, ANY, 1, 1, kind.middle_width) for kind in kinds),
        Sersic(np.array([100.0])),
        BentLine("background", "magnitude", ANY, globular.BACKGROUND_KNOTS, *globular.BACKGROUND_COUNTS),
        BentLine("background", "log_radius", ANY, range(globular.RADIUS_KNOTS), *globular.BACKGROUND_SIZES),
        BentLine("foreground", "magnitude", ANY, globular.FOREGROUND_KNOTS, *globular.FOREGROUND_COUNTS),
        *(DriftingColours(owner, ANY, 1, ANY, 0) for owner in ("background", "foreground")),
    ]
    return [
        *(parameter for function in functions for parameter in function.parameters()),
        *globular.SIZES,
        globular.CI_OFFSET,
        *(parameter for factor in own_factors for parameter in factor.parameters),
        *(kind.count(0, SOURCES) for kind in kinds),
    ]


def table(parameters):
    """Parameters with one meaning and one prior share a row."""
    names = {}
    for parameter in parameters:
        names.setdefault((parameter.label, str(parameter.prior)), {})[f"`{parameter.name}`"] = None
    rows = [f"| {', '.join(own)} | {label} | {prior} |" for (label, prior), own in names.items()]
    return "\n".join(["| Parameter | Meaning | Prior |", "|---|---|---|", *rows])


def tables():
    paragraphs = [
        "### Priors for young clusters",
        "`LEAD` is the leading band. `BAND` is any other, or any band at all where `LEAD` has no row.",
        table(young_parameters()),
        "### Priors for globular clusters",
        table(globular_parameters()),
    ]
    return "\n" + "\n\n".join(paragraphs) + "\n\n"


if __name__ == "__main__":
    PAGE.write_text(MARKED.sub(lambda _: tables(), PAGE.read_text("utf-8")), "utf-8")
