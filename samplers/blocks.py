"""Where users' own methods import a block from."""

from samplers.core.blocks import Block, Slot

__all__ = ["Block", "Slot"]
