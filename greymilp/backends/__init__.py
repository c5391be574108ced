"""HiGHS and PuLP: arrays in, arrays out."""
