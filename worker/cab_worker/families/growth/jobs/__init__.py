"""The jobs of the growth model, whose tests are programmes and not single units."""
