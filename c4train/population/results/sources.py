"""What the table of sources repeats from the catalogue: each one's row, name, place and magnitudes."""

from contextlib import suppress

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.tables.user.positions import places_of, sky_of
from c4train.population.data.catalogue import Observed


def as_listed(observed: Observed) -> pd.DataFrame:
    columns = observed.columns
    rows, sources, _ = observed.listed
    table = pd.DataFrame({"row": rows})
    theirs = {column.name.lower(): column for column in columns.table.itercols()}
    for name in sorted({"id", "name"} & theirs.keys(), reverse=True):
        table[name] = np.asarray(theirs[name])[rows].astype(str)
    # A catalogue need not have positions, nor ones that can be read.
    with suppress(C4Error):
        table[["x", "y"]] = places_of(columns).xy[rows]
    with suppress(C4Error):
        if (sky := sky_of(columns)) is not None:
            table["ra"] = sky.icrs.ra.deg[rows]
            table["dec"] = sky.icrs.dec.deg[rows]
    for band, index in observed.space.bands.items():
        table[f"mag_{band}"] = sources.magnitudes[:, index]
    return table.assign(is_fitted=observed.is_bright_enough(sources))
