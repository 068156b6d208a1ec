"""The most that one fit takes. Each is well above what a galaxy's catalogue needs, and is refused before any work."""

from c4dask.core.errors import C4Error
from c4train.settings import ZoneSettings

MOST_SOURCES = 100_000
MOST_FIELDS = 12
MOST_ZONES = 20


def check_fields_and_zones(fields: int, zones: ZoneSettings) -> None:
    if fields > MOST_FIELDS:
        raise C4Error(f"there are {fields} fields, and one fit takes up to {MOST_FIELDS}. Fit them in groups.")
    count = len(zones.regions) + max(len(zones.radii) - 1, 0)
    if count > MOST_ZONES:
        raise C4Error(
            f"there are {count} zones, and one fit takes up to {MOST_ZONES}. Join some, or fit them in groups."
        )


def check_sources(count: int) -> None:
    if count > MOST_SOURCES:
        raise C4Error(
            f"{count:,} sources pass the cuts, and one fit takes up to {MOST_SOURCES:,}. Choose some with rows=, "
            "region= or a brighter limit in where=."
        )
