"""ICES's Lowestoft files, as SAM reads them."""
