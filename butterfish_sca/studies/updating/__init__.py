"""The yearly update: laying out a new year, and bridging from the last assessment."""
