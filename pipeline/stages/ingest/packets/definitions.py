"""A source's packet definitions, from XTCE or from its own tables."""

from functools import lru_cache

from boresight.pipeline.formats.packets.by_hand import HandLayouts
from boresight.pipeline.formats.packets.layout import Definitions, version_of
from boresight.pipeline.formats.xtce import load_xtce
from boresight.schemas.mission.packets import PacketLayout
from boresight.schemas.mission.sources import Source


def definitions_of(source: Source) -> Definitions:
    if source.xtce:
        return load_xtce(source.xtce)
    return _hand_layouts(source.packets, *(version_of(own.dictionary) for own in source.packets if own.dictionary))


@lru_cache(maxsize=64)
def _hand_layouts(packets: tuple[PacketLayout, ...], *_versions: object) -> HandLayouts:
    return HandLayouts(packets)
