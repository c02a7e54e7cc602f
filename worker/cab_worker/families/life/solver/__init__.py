"""How the maxima of a life likelihood are found, through its thresholds, ridges and spikes."""
