"""The `[retention]` table: how long the archive keeps each product."""

from collections.abc import Mapping

from boresight.schemas.errors import did_you_mean
from boresight.schemas.products import STORED


def check_retention(retention: Mapping[str, float], backfill: float) -> None:
    for product, age in retention.items():
        if product not in STORED:
            raise ValueError(f'retention: there is no stored product "{product}".{did_you_mean(product, STORED)}')
        if STORED[product].replaced_from and age < backfill:
            raise ValueError(
                f'retention: "{product}" must be kept for at least "backfill", {backfill / 86400:g} d, '
                "since late data writes it again"
            )
        if not age:
            raise ValueError(f'retention: "{product}" cannot be zero. Leave it out to keep that product for ever')
