# Kachenoura 2009: the two bipoles of a dual-chamber pacemaker.
names: [BIPOA, BIPOVD] # the channels
