"""Packet definitions in XTCE. Only what bears on a needed field has to be understood."""

from boresight.pipeline.formats.xtce.definitions import FieldInfo, PacketInfo, Xtce, load_xtce

__all__ = ["FieldInfo", "PacketInfo", "Xtce", "load_xtce"]
