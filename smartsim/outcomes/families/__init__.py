"""The families: what sort of number a measurement is."""
