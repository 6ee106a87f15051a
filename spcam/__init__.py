"""An adaptive driver for single-pixel cameras."""
